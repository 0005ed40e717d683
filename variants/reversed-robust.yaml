name: reversed-robust
description: Algorithm I with safeguards for hard starts, bad scaling and singular constraints. Recommended.
extends: reversed-lagrangian
penalty: {use: relaxed, norm: 2}
line_search: projected
hessian: {use: damped-bfgs, shrink: 0.1}
trust: bounded
scaling: rows
recovery: restart
