# About 10,000 variables and at most 4 degrees of freedom. Needs the extra ipopt.
name: large
problems:
  - {name: BILINEAR, params: {N: 10000}}
  - {name: REACTOR, params: {N: 5000}}
  - {name: DECAY, params: {N: 10000}}
  - {name: HEATER, params: {N: 100}}
  - {name: LUKVLE1, params: {N: 10000}}
  - {name: LUKVLE4C, params: {N: 10000}}
  - {name: LUKVLE8, params: {N: 10000}}
  - {name: LUKVLE10, params: {N: 10000}}
solvers: [reversed-robust, reversed-lagrangian, ipopt, reversed-newton, full-space-newton, ipopt-exact]
metric: seconds
repeats: 3
