"""The reduced-Hessian SQP iteration. Importing this package registers the built-in components."""

# Components are listed in the order of their imports, and the paper's come first.
from rsqp_bench.sqp import slots  # isort: skip
from rsqp_bench.sqp import barrier, large, loop, safeguards
from rsqp_bench.sqp.simulators import tailored

__all__ = ["barrier", "large", "loop", "safeguards", "slots", "tailored"]
