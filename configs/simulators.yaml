# Simultaneous SQP against the nested loop, on simulators that offer solves and no matrix.
name: simulators
problems:
  - {set: simulators, params: {SPREAD: [0, 3]}}
  # Up to 40 controls the Hessian is measured, and with more it has limited memory.
  - {file: ../examples/heaters.py, params: {controls: [5, 20, 80]}}
solvers:
  - reversed-tailored
  - nested
  - {name: nested-newton, extends: nested, reuse: false}
  - {name: nested-slsqp, extends: nested, outer: slsqp}
  - {name: cross-term, extends: reversed-tailored, thresholds: standard}
  - {name: rule-2.35, extends: reversed-tailored, penalty: {rule: multiplier}}
  - {name: direct-form, extends: reversed-tailored, basis: {form: direct}}
metric: derivative_evaluations
focus: reversed-tailored
starts: {count: 2, spread: 0.3}
limits: {iterations: 100, seconds: 30}
