name: nocedal-overton
description: No cross term; B is updated only after nearly tangential steps.
basis: orthonormal
correction: none
update: tangential
penalty: multiplier
line_search: second-order
hessian: bfgs
