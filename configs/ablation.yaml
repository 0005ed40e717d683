# What each choice is worth.
name: ablation
problems:
  - set: cutest-equality
solvers:
  # Does the cross term pay, and with which basis?
  - grid:
      extends: reversed-lagrangian
      basis: [orthonormal, orthogonal, coordinate]
      correction: [none, lagrangian-fd, gradient-fd]
  # One change at a time to the paper's method.
  - ablation:
      extends: reversed-lagrangian
      update: [criterion-1, tangential, curvature]
      penalty: [multiplier-free, relaxed]
      penalty.rho: [0.001]
      line_search: [armijo, watchdog]
  # One safeguard at a time taken from the recommended variant.
  - ablation:
      extends: reversed-robust
      correction: [none]
      penalty: [multiplier]
      line_search: [second-order, watchdog]
      hessian: [bfgs]
      trust: [none]
      scaling: [none]
      recovery: [none]
