# A control in every cell: simultaneous SQP against the adjoint loop, as the mesh is refined and graded.
name: fields
problems:
  - {set: fields, params: {N: [100, 1000, 10000], GRADING: [1, 2.5]}}
solvers:
  - reversed-tailored
  - nested
  - {name: adjoint-loop, extends: nested, outer: l-bfgs-b}
focus: reversed-tailored
starts: {count: 2, spread: 0.3}
limits: {seconds: 60}
