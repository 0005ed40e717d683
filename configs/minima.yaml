# Which local solver finds the best minimum most often in a second? Needs the extra ipopt.
# The problems are those on which some solver of configs/peers.yaml, general.yaml or exact.yaml ended above the best known value.
name: minima
problems: [
  BT4, BT7, CATMIX, CHARDIS12, CLNLBEAM, CORKSCRW, DISCS, DIXCHLNG, DRUGDIS, ELATTAR, FLETCHER, HALDMADS, HIMMELP2, HS16, HS44,
  HS55, HS57, HS59, HS70, HS97, HS98, HS108, LEAKNET, LIN, LUKVLE1, LUKVLE3, LUKVLE4C, LUKVLE5, LUKVLE8, LUKVLE13, LUKVLE16,
  LUKVLI1, LUKVLI4C, LUKVLI5, LUKVLI8, LUKVLI15, LUKVLI17, MSS1, NCVXQP1, NCVXQP3, NCVXQP6, NCVXQP9, ORTHREGE, ORTHRGDS,
  STNQP1, TENBARS2, TRAINH, WOMFLET,
]
solvers:
  - {name: search-full-space, extends: multistart, local: full-space-newton, seconds: 1}
  - {name: search-newton, extends: multistart, local: reversed-newton, seconds: 1}
  - {name: search-robust, extends: multistart, local: reversed-robust, seconds: 1}
  - {name: search-ipopt-exact, extends: multistart, local: ipopt-exact, seconds: 1}
  - {name: search-slsqp, extends: multistart, local: slsqp, seconds: 1}
  - full-space-newton
metric: seconds
limits: {seconds: 10}
