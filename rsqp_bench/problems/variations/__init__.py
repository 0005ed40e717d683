"""The same problem, stated another way. Importing this package registers the variations."""

from rsqp_bench.problems.variations import extended, restated
from rsqp_bench.problems.variations.restated import Original, Variation

__all__ = ["Original", "Variation", "extended", "restated"]
