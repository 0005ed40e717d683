# The paper's questions at about 1,000 variables, on the implicit basis. Needs the extra ipopt.
name: scale
problems:
  - set: cutest-equality-large
solvers:
  - {name: coleman-conn, extends: coleman-conn, basis: implicit, hessian: lbfgs}
  - {name: nocedal-overton, extends: nocedal-overton, basis: implicit, hessian: lbfgs}
  - {name: reversed-lagrangian, extends: reversed-lagrangian, basis: implicit, hessian: lbfgs}
  - {name: reversed-gradient, extends: reversed-gradient, basis: implicit, hessian: lbfgs}
  - {name: multiplier-free, extends: multiplier-free, basis: implicit, hessian: lbfgs}
  # nocedal-overton also differs in its update rule, so this one isolates the cross term.
  - {name: no-cross-term, extends: reversed-lagrangian, correction: none}
  - reversed-robust
  - ipopt
limits: {seconds: 10}
