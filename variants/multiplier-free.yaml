name: multiplier-free
description: Gradient differences and the penalty rule (2.37); no multiplier is ever computed.
basis: orthonormal
correction: gradient-fd
update: regions
penalty: multiplier-free
line_search: second-order
hessian: bfgs
