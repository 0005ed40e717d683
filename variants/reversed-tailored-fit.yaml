name: reversed-tailored-fit
description: The same Gauss–Newton method over a simulator's own solves. Recommended for fits of simulators.
extends: reversed-tailored
hessian: gauss-newton
correction: gauss-newton
