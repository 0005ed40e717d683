"""The reduced-Hessian SQP iteration. Importing this package registers the built-in components."""

from rsqp_bench.sqp import basis, large, loop, safeguards

__all__ = ["basis", "large", "loop", "safeguards"]
