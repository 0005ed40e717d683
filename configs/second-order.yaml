# How much of the gap to the paper's exact step (1.16) comes from B, and how much from the cross term?
name: second-order
problems:
  - set: cutest-equality
  - BILINEAR
  - BILINEARPAIRS
solvers:
  - grid:
      extends: reversed-lagrangian
      hessian: [bfgs, analytic]
      correction: [none, lagrangian-fd, analytic]
# Iterations show how good a step is. What each one costs is another question, which seconds answer.
metric: iterations
limits: {iterations: 500, seconds: 10}
