# The variants and the peers on 363 problems with bounds or inequalities. Needs the extras ipopt and uno.
name: general
problems:
  - set: cutest-general
solvers:
  - coleman-conn
  - nocedal-overton
  - reversed-lagrangian
  - reversed-gradient
  - multiplier-free
  # nocedal-overton also differs in its update rule, so this one isolates the cross term.
  - {name: no-cross-term, extends: reversed-lagrangian, correction: none}
  - reversed-robust
  - slsqp
  - trust-constr
  - ipopt
  - uno
focus: reversed-robust
limits: {seconds: 10}
