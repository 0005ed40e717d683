# A search for a variant that is cheap in evaluations: rsqp-bench tune configs/tune.yaml. Needs the extra tune.
name: evaluations
problems:
  - set: cutest-equality
metric: evaluations
limits: {iterations: 300, seconds: 10}
tune:
  extends: reversed-robust
  trials: 60
  space:
    correction: [none, lagrangian-fd]
    update: [regions, tangential, curvature]
    line_search: [projected, second-order, watchdog]
    line_search.corrections: [0, 1, 2, 3]
    line_search.refine: [true, false]
    line_search.drift: {low: 0.1, high: 10, log: true}
    penalty.memory: {low: 0.2, high: 0.9}
    penalty.look_ahead: [true, false]
    trust.reach: {low: 0.1, high: 3, log: true}
    hessian.shrink: {low: 0.02, high: 1, log: true}
