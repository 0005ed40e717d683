name: coleman-conn
description: Null step first, then a range step from its end; two evaluations of each kind an iteration.
basis: orthonormal
correction: coleman-conn
update: curvature
penalty: multiplier
line_search: second-order
hessian: bfgs
