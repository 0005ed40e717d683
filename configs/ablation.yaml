# What each of the paper's choices is worth. safeguards.yaml does the same for the recommended variant.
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
