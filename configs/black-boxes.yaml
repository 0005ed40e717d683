# Differences against a derivative-free method, with noise and with simulations that fail.
name: black-boxes
problems:
  [
    # Up to 5 variables.
    HS6, HS7, HS14, HS28, HS29, HS34, HS40, HS42, HS43, HS60, HS63, HS65, HS66, HS71, HS73, HS76, HS77, HS79,
    # From 6 to 31.
    HS93, HS100, HS104, HS111, HS112, HS113, HS117, HS118, HS119, AVGASA, OPTPRLOC, LOADBAL,
  ]
variations:
  - no-derivatives
  - noisy
  - {use: noisy, level: 1e-5}
  - failing
  - {use: noisy, share: 0.03}
solvers: [reversed-robust, slsqp, cobyqa]
# What values alone can resolve under this noise.
tolerance: 1e-3
limits: {seconds: 60}
