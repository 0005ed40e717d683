"""Names to solvers. Importing this package registers the built-in components and the peers."""

from rsqp_bench import sqp
from rsqp_bench.solvers import compiled_peers, scipy_peers

__all__ = ["compiled_peers", "scipy_peers", "sqp"]
