"""What is solved. Importing this package registers the built-in sources and variations."""

from rsqp_bench.problems import variations
from rsqp_bench.problems.collections import fits, fortran, models, simulators
from rsqp_bench.problems.collections.s2mpj import collection

__all__ = ["collection", "fits", "fortran", "models", "simulators", "variations"]
