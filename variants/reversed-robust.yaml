name: reversed-robust
description: Algorithm I with safeguards for hard starts, bad scaling and singular constraints. Recommended.
extends: reversed-lagrangian
basis: automatic
penalty: {use: relaxed, norm: 2}
line_search: projected
hessian: automatic
trust: bounded
scaling: rows
recovery: restart
