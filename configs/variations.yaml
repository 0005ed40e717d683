# What it costs when a model is written another way. Needs the extra ipopt.
name: variations
problems:
  - set: cutest-equality
variations:
  [original, permuted, scaled-variables, scaled-objective, scaled-constraints, small-constraints, defined-objective, redundant]
solvers: [reversed-robust, reversed-lagrangian, slsqp, ipopt]
limits: {seconds: 10}
