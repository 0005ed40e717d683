# Our two variants and the peers on those 363 problems, also from a moved start. Needs the extras ipopt and uno.
name: general-moved
problems:
  - set: cutest-general
solvers: [reversed-robust, reversed-frugal, slsqp, trust-constr, ipopt, uno]
starts: {count: 2}
limits: {seconds: 10}
