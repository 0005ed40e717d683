"""General-purpose solvers to compare with. Importing this package registers them."""

from rsqp_bench.peers import compiled, scipy_solvers

__all__ = ["compiled", "scipy_solvers"]
