"""General-purpose solvers to compare with. Importing this package registers them."""

from rsqp_bench.peers import ipopt, scipy_solvers, uno

__all__ = ["ipopt", "scipy_solvers", "uno"]
