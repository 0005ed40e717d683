name: reversed-frugal
description: reversed-robust with fewer values and more derivatives, for models where the two cost alike.
extends: reversed-robust
# The winner of configs/tune.yaml.
penalty: {memory: 0.555, look_ahead: false}
line_search: second-order
hessian: {shrink: 0.096}
trust: {reach: 1.03}
