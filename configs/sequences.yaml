# Models that are solved again and again, each solver from its own last answer. Needs the extras models and ipopt.
name: sequences
problems:
  - {file: ../examples/oscillator.py, params: {horizon: [60, 300]}, sequence: states}
  - {file: ../examples/tracker.py, sequence: windows}
solvers:
  - reversed-newton
  - ipopt-exact
  - reversed-robust
  - ipopt
  - {name: newton-cold, extends: reversed-newton, warm_start: none}
  - {name: ipopt-exact-cold, extends: ipopt-exact, warm_start: false}
metric: seconds
limits: {iterations: 300, seconds: 10}
