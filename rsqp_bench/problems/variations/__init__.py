"""The same problem, stated another way. Importing this package registers the variations."""

from rsqp_bench.problems.variations import extended, restated

__all__ = ["extended", "restated"]
