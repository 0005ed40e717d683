"""General-purpose solvers to compare with. Importing this package registers them."""

from rsqp_bench.peers import ipopt, least_squares, scipy_solvers, uno

__all__ = ["ipopt", "least_squares", "scipy_solvers", "uno"]
