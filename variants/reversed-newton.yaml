name: reversed-newton
description: The paper's exact step (1.16), from second derivatives. The most reliable choice where a model has them.
basis: {use: automatic, crossover: 0, barrier_crossover: 0}
hessian: analytic
correction: analytic
update: curvature
penalty: {use: relaxed, norm: 2, memory: 0.8}
line_search: {use: projected, refine: false}
scaling: units
recovery: restart
warm_start: newton
# An exact model can follow the central path closely, and then needs fewer factorizations in each step.
# Newton's multipliers soon pass the test by themselves, which spares the judge a fit.
barrier: {initial: 0.1, accuracy: 30, constants: {large_judging_threshold: 1}}
