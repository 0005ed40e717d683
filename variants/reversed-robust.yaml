name: reversed-robust
description: Algorithm I with safeguards for hard starts, bad scaling and singular constraints. Recommended.
extends: reversed-lagrangian
basis: automatic
penalty: {use: relaxed, norm: 2, memory: 0.8, look_ahead: true}
line_search: projected
hessian: automatic
# Further out, a probe costs an evaluation and its cross term does not pay for it.
thresholds: {delta: 1e-4}
trust: bounded
scaling: units
recovery: restart
warm_start: newton
