# A few seconds' worth of runs for a CI gate. Record its baseline with --replicas.
name: regression
problems:
  - BT2
  - BT6
  - BT11
  - BYRDSPHR
  - DTOC5
  - EIGENB2
  - GENHS28
  - HAGER2
  - HS6
  - HS7
  - HS27
  - HS40
  - HS42
  - HS61
  - HS77
  - HS78
  - HS79
  - HS100LNP
  - LUKVLE3
  - MARATOS
  - MWRIGHT
  - ORTHREGB
  - PARABOLA
  - BILINEAR
  - {name: REACTOR, params: {N: 200}}
  - {name: HEATER, params: {N: 15}}
  # With bounds or inequalities.
  - HS21
  - HS35
  - HS43
  - HS65
  - HS71
  - HS76
  - HS113
  - {name: BOXEDREACTOR, params: {N: 100}}
  # Simulators.
  - {name: ELASTICA, params: {N: 100}}
  - {name: RADIATOR, params: {N: 100}}
  - {name: TUBULAR, params: {N: 100}}
  - {name: FISHERY, params: {N: 100}}
solvers:
  - coleman-conn
  - nocedal-overton
  - reversed-lagrangian
  - reversed-gradient
  - multiplier-free
  - reversed-robust
  - reversed-newton
  - full-space-newton
  - byrd-omojokun
  - {name: filter, extends: reversed-lagrangian, line_search: filter}
  - reversed-tailored
  - nested
  # The cross term matters most with a coordinate basis, so a fault in it shows here first.
  - {name: coordinate-lagrangian, extends: reversed-lagrangian, basis: coordinate}
limits: {iterations: 200}
