"""The reduced-Hessian SQP iteration. Importing this package registers the built-in components."""

from rsqp_bench.sqp import analytic, barrier, basis, large, loop, safeguards

__all__ = ["analytic", "barrier", "basis", "large", "loop", "safeguards"]
