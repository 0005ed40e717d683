"""Names to solvers. Importing this package registers the built-in components and the peers."""

from rsqp_bench import peers, sqp

__all__ = ["peers", "sqp"]
