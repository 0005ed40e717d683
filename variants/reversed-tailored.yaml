name: reversed-tailored
description: Algorithm I over a simulator's own solves, free of units and sparing with linearizations. Recommended for simulators.
basis: {use: coordinate, accuracy: 1e-4}
correction: gradient-fd
update: curvature
penalty: relative
line_search: chord
hessian: measured
# A probe costs a linearization, and its cross term does not pay for it.
thresholds: {delta: 0}
trust: states-first
recovery: fall-back
