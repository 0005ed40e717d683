# About 1,000 variables with bounds or inequalities, with first and with second derivatives. Needs the extra ipopt.
name: general-large
problems:
  - set: cutest-general-large
solvers:
  - reversed-robust
  - {name: scalar-lbfgs, extends: reversed-robust, hessian: {diagonal: false}}
  - ipopt
  - reversed-newton
  - full-space-newton
  - ipopt-exact
metric: seconds
limits: {seconds: 10}
