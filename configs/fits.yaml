# Fits. Is it better to solve for states and parameters together, or to converge the states inside least_squares?
# And does the cross term pay when it is free? A solver declines the problems of a form that it does not take.
name: fits
problems:
  - {set: fits, max_m: 0}
  - {set: fits, min_m: 1, params: {N: [2000, 20000]}}
solvers:
  - reversed-fit
  - {name: no-cross-term, extends: reversed-fit, correction: none}
  - least-squares
  - reversed-robust
  - reversed-tailored-fit
  - {name: tailored-no-cross-term, extends: reversed-tailored-fit, correction: none}
  - {name: nested-least-squares, extends: nested, outer: least-squares}
starts: {count: 3, spread: 0.1}
limits: {seconds: 30}
