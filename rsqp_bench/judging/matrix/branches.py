"""The branches of a constraint such as xy = 0. Where both factors are 0, either may grow while the other stays.

No linearisation shows that, and a huge multiplier on the vanishing gradient balances the slope along either branch.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from rsqp_bench.judging.evidence import Evidence
from rsqp_bench.judging.matrix.newton import Pin
from rsqp_bench.judging.sizes import Sizes

_FAINT = 0.01
"""Beside a constraint's size: a first-order change this small may come from factors that are both near 0."""


def branches(point: Evidence, sizes: Sizes) -> Iterator[tuple[Any, Pin]]:
    """The mask of a suspect constraint, with one of its variables where that makes it hold. The heaviest come first.

    Factors that start at 0 and stay there have no sizes, so 1 stands in. A wrong guess costs work, and no verdict.
    """
    span = np.maximum(sizes.span, 1.0)
    size = np.maximum(sizes.start.operator.terms(span), 1.0)
    weights = np.abs(point.multipliers) * size * (point.operator.terms(span) < _FAINT * size)
    suspects = np.count_nonzero(_FAINT * weights > sizes.variation)
    for row in np.argsort(-weights)[:suspects]:
        is_row = np.arange(weights.size) == row
        for pin in _roots(point, sizes, is_row):
            yield is_row, pin


def _roots(point: Evidence, sizes: Sizes, is_row: Any) -> Iterator[Pin]:
    """Newton's step in each variable alone. One without a slope, whose partner is exactly 0, goes to its bound."""
    unit = is_row.astype(float)
    slopes = point.operator.transposed_times(unit)
    takes_part = np.any([each.operator.transposed_times(unit) for each in (point, *sizes.typical)], axis=0)
    lower, upper = point.problem.c_box
    excess = (point.c - np.where(point.multipliers > 0, upper, lower))[is_row].item()
    for j in np.flatnonzero(takes_part):
        bounds = [side[j] for side in point.problem.x_box]
        nearest = min(bounds, key=lambda bound: abs(bound - point.x[j]))
        root = point.x[j] - excess / slopes[j] if slopes[j] else nearest
        if math.isfinite(root):
            yield Pin(int(j), float(root))
