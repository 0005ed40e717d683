"""Components for many degrees of freedom. Importing this package registers them."""

from rsqp_bench.sqp.large import implicit, limited_memory

__all__ = ["implicit", "limited_memory"]
