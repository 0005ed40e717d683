name: reversed-gradient
description: Algorithm I of Biegler (1997), with differences of the reduced gradient.
basis: orthonormal
correction: gradient-fd
update: regions
penalty: multiplier
line_search: second-order
hessian: bfgs
