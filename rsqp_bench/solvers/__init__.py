"""Names to solvers. Importing this package registers the built-in components and the peers."""

from rsqp_bench import peers, sqp
from rsqp_bench.solvers import nested
from rsqp_bench.solvers.multistart import solver as multistart_solver

__all__ = ["multistart_solver", "nested", "peers", "sqp"]
