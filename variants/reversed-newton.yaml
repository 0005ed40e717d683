name: reversed-newton
description: The paper's exact step (1.16), from second derivatives. Recommended where a model has them.
extends: reversed-robust
basis: {crossover: 0, barrier_crossover: 0}
hessian: analytic
correction: analytic
trust: none
