# The variants on a Pyomo fit and a CasADi control problem, each at two sizes. Needs the extra models.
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
starts: {count: 5, spread: 0.05}
limits: {iterations: 300, seconds: 10}
