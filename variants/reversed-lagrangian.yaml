name: reversed-lagrangian
description: Algorithm I of Biegler (1997), with differences of the Lagrangian's gradient.
basis: orthonormal
correction: lagrangian-fd
update: regions
penalty: multiplier
line_search: second-order
hessian: bfgs
