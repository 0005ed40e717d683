# The five published variants, the Broyden plugin, the recommended variant and SLSQP, on all 96 problems.
name: suite
problems:
  - set: cutest-equality
plugins: [../variants/broyden.py]
solvers:
  - coleman-conn
  - nocedal-overton
  - reversed-lagrangian
  - reversed-gradient
  - multiplier-free
  - {name: broyden, extends: reversed-lagrangian, correction: broyden}
  - reversed-robust
  - slsqp
focus: reversed-robust
tolerance: 1e-6
limits: {iterations: 1000, seconds: 60}
