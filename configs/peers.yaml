# The recommended variant against general-purpose solvers. Needs the extras ipopt and uno.
name: peers
problems:
  - set: cutest-equality
solvers: [reversed-robust, reversed-frugal, reversed-lagrangian, slsqp, trust-constr, ipopt, uno]
focus: reversed-robust
limits: {seconds: 10}
