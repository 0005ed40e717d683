"""The change of variables that COBYQA makes, made for it beforehand.

It removes fixed variables, and with `scale` maps the others to [−1, 1]. It then calls the constraints now with the
caller's x and now with its own, so it must be left nothing to change.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rsqp_bench.arrays import Vector, largest
from rsqp_bench.problems.box import Box

_FIXED = 10 * float(np.finfo(float).eps)
"""COBYQA fixes a variable whose bounds are closer than this times n, beside the largest bound or 1."""


@dataclass(frozen=True)
class FreeVariables:
    """x = shift + factors·z in the variables of the mask, and x = shift in the others."""

    bounds: Box
    mask: Any
    shift: Vector
    factors: Vector

    @classmethod
    def of(cls, bounds: Box, scale: bool) -> "FreeVariables":
        """Like COBYQA, it scales only if every bound is finite."""
        sides = np.append(*bounds)
        widths = bounds.upper - bounds.lower
        mask = widths >= _FIXED * widths.size * max(largest(sides[np.isfinite(sides)]), 1.0)
        is_scaled = scale and bool(np.isfinite(widths).all())
        shift = np.zeros(widths.size)
        is_shifted = ~mask | is_scaled
        shift[is_shifted] = bounds.lower[is_shifted] + widths[is_shifted] / 2
        return cls(bounds, mask, shift, widths[mask] / 2 if is_scaled else np.ones(mask.sum()))

    def whole(self, z: Vector) -> Vector:
        """x, within its bounds."""
        x = self.shift.copy()
        x[self.mask] += self.factors * z
        return self.bounds.nearest(x)

    def part(self, x: Vector) -> Vector:
        """z."""
        return np.asarray((x - self.shift)[self.mask] / self.factors)
