"""Names to solvers. Importing this package registers the built-in components and the peers."""

from rsqp_bench import peers, sqp
from rsqp_bench.solvers import nested

__all__ = ["nested", "peers", "sqp"]
