# One safeguard at a time taken from the recommended variant, also in other units.
name: safeguards
problems:
  - set: cutest-equality
  - {name: DECAY, params: {N: [100, 3000]}}
  - {file: ../examples/textbook.py, function: chain, params: {links: [20, 40, 60], length: [1.2, 1.6]}}
  - {file: ../examples/textbook.py, function: die, params: {faces: [6, 10], mean: [1.9, 5.5, 5.85]}}
variations: [original, scaled-variables, scaled-constraints]
solvers:
  - ablation:
      extends: reversed-robust
      correction: [none]
      penalty: [multiplier]
      penalty.look_ahead: [false]
      line_search: [second-order]
      line_search.drift: [1e9]
      hessian: [bfgs]
      hessian.grow: [false]
      trust: [none]
      trust.edges: [false]
      scaling: [rows, none]
      recovery: [none]
focus: reversed-robust
limits: {iterations: 500, seconds: 10}
