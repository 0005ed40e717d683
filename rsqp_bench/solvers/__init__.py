"""Names to solvers. Importing this package registers the built-in components and the peers."""

from rsqp_bench import peers, sqp
from rsqp_bench.solvers.multistart import solver as multistart_solver
from rsqp_bench.solvers.nested import solver as nested_solver

__all__ = ["multistart_solver", "nested_solver", "peers", "sqp"]
