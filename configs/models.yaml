# First- and second-order solvers on a Pyomo fit and a CasADi control problem. Needs the extras models and ipopt.
name: models
problems:
  - {file: ../examples/fermenter.py, name: fermenter, params: {elements: [30, 120]}}
  - {file: ../examples/crane.py, name: crane, params: {intervals: [20, 40]}}
solvers:
  - coleman-conn
  - nocedal-overton
  - reversed-lagrangian
  - reversed-gradient
  - multiplier-free
  - reversed-robust
  - ipopt
  - reversed-newton
  - ipopt-exact
# No count covers both kinds, so time decides.
metric: seconds
repeats: 3
starts: {count: 5, spread: 0.05}
limits: {iterations: 300, seconds: 10}
