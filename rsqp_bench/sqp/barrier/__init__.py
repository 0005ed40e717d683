"""Bounds and inequalities, as a primal-dual barrier around the same iteration. Importing this registers it."""

from rsqp_bench.sqp.barrier import method

__all__ = ["method"]
