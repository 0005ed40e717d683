"""The reduced-Hessian SQP iteration. Importing this package registers the built-in components."""

# Components are listed in the order of their imports, and the paper's come first.
from rsqp_bench.sqp import slots  # isort: skip
from rsqp_bench.sqp import barrier, large, loop, safeguards
from rsqp_bench.sqp.filter import line_search
from rsqp_bench.sqp.full_space import solver
from rsqp_bench.sqp.simulators import tailored
from rsqp_bench.sqp.slots import gauss_newton, rank_one

__all__ = [
    "barrier",
    "gauss_newton",
    "large",
    "line_search",
    "loop",
    "rank_one",
    "safeguards",
    "slots",
    "solver",
    "tailored",
]
