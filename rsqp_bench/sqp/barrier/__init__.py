"""Bounds and inequalities, as a primal-dual barrier around the same iteration. Importing this registers it."""

from rsqp_bench.sqp.barrier import interior_point

__all__ = ["interior_point"]
