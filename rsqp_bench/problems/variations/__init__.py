"""The same problem, stated another way. Importing this package registers the variations."""

from rsqp_bench.problems.variations import extended, opaque, restated

__all__ = ["extended", "opaque", "restated"]
