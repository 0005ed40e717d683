"""Components that are not in the paper. Importing this package registers them."""

from rsqp_bench.sqp.safeguards import hessian, penalty, projected, watchdog

__all__ = ["hessian", "penalty", "projected", "watchdog"]
