"""The choices that Algorithm I leaves open: one file for each slot, with its protocol and its components."""

from rsqp_bench.sqp.slots import analytic, basis

__all__ = ["analytic", "basis"]
