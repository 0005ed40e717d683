# A search for a variant that is cheap in evaluations: rsqp-bench tune configs/tune.yaml. Needs the extra tune.
name: evaluations
problems:
  - set: cutest-equality
  # The five left out take seconds to evaluate.
  - {set: cutest-general, max_n: 20, max_m: 30, exclude: [HS88, HS89, HS90, HS91, HS92]}
metric: evaluations
limits: {iterations: 300, seconds: 10}
tune:
  extends: reversed-robust
  trials: 60
  seed: 1
  space:
    update: [regions, tangential, curvature]
    line_search: [projected, second-order, watchdog]
    line_search.corrections: [0, 1, 2, 3]
    line_search.refine: [true, false]
    line_search.drift: {low: 0.1, high: 10, log: true}
    penalty.memory: {low: 0.2, high: 0.9}
    penalty.look_ahead: [true, false]
    trust.reach: {low: 0.1, high: 3, log: true}
    hessian.shrink: {low: 0.02, high: 1, log: true}
