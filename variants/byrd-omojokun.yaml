name: byrd-omojokun
description: A trust region in place of the line search, with an SR1 matrix that may be indefinite. For equalities alone.
mechanism: trust-region
hessian: sr1
correction: none
update: regions
penalty: {use: relaxed, norm: 2}
