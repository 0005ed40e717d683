"""The reduced-Hessian SQP iteration. Importing this package registers the built-in components."""

from rsqp_bench.sqp import barrier, basis, large, loop, safeguards

__all__ = ["barrier", "basis", "large", "loop", "safeguards"]
