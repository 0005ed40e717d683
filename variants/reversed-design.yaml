name: reversed-design
description: reversed-frugal for trajectories and other design models with many variables. OpenMDAO's driver uses it for those.
extends: reversed-frugal
# Old pairs from an infeasible start mislead a dense B for the rest of the run.
hessian: lbfgs
trust: {reach: 10}
line_search: {use: projected, corrections: 1, refine: false}
barrier: {accuracy: 10}
