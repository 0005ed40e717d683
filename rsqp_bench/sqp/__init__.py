"""The reduced-Hessian SQP iteration. Importing this package registers the built-in components."""

from rsqp_bench.sqp import basis, correction, hessian, line_search, penalty, range_step, recovery, update

__all__ = ["basis", "correction", "hessian", "line_search", "penalty", "range_step", "recovery", "update"]
