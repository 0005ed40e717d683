"""A long move of the variables whose slopes in f are too faint to matter over their sizes, as in a huge unit.

The errors in the multipliers can dwarf such a slope, so this trial takes none of its direction from them.
"""

from contextlib import suppress
from typing import Any

import numpy as np

from rsqp_bench.arrays import Indices, Vector
from rsqp_bench.judging import settings
from rsqp_bench.judging.evidence import Evidence
from rsqp_bench.judging.sizes import Sizes
from rsqp_bench.linalg.qp import solve_qp
from rsqp_bench.problems.probes import Guarded

NOT_FALLEN = 0.01
"""Of a variable's terms in ∇L, here or at the start: a slope that is worth a long move."""
_MOST_MOVED = 20
AIM = 3.0
"""A long move goes so far that f should fall by so many times the limit."""
_AS_PREDICTED = 3.0
"""Times the predicted fall: a deeper one may be some distant valley's."""


def is_faint(sizes: Sizes, limit: float) -> Any:
    """A mask of the variables that would change f by less than the limit over their reaches, here and at the start."""
    slopes = np.maximum(np.abs(sizes.point.g), np.abs(sizes.start.g))
    return slopes * sizes.reach[: slopes.size] <= limit


def gainer_among_faint(point: Evidence, sizes: Sizes, limit: float, tolerance: float) -> int | None:
    """The variable that gains most, if moving those alone keeps the constraints and lowers f by more than the limit."""
    n = point.x.size
    slopes = np.abs(point.g)
    has_room = slopes * np.where(slopes > 0, np.maximum(*point.distances[:, :n]), 0.0) > limit
    escapes_condition_2 = np.maximum(slopes, np.abs(sizes.start.g)) <= tolerance
    has_not_fallen = slopes >= NOT_FALLEN * np.abs(sizes.start.g)
    columns = np.flatnonzero((is_faint(sizes, limit) | escapes_condition_2) & has_not_fallen & has_room)
    if not (limit > 0 and columns.size):
        return None
    columns = columns[np.argsort(slopes[columns] * sizes.reach[columns])[:_MOST_MOVED]]
    move = np.zeros(n)
    with suppress(np.linalg.LinAlgError):
        move[columns] = _steepest_move(point, columns, AIM * limit / slopes[columns])
    predicted = -float(point.g @ move)
    if not predicted > limit:
        return None

    f, c = Guarded(point.problem).values(point.problem.x_box.nearest(point.x + move))
    violations = point.problem.c_box.violations(c)
    allowed = np.maximum(point.violations, point.rounding)[n:] + settings.ROUNDING * point.operator.terms(np.abs(move))
    if not np.all(violations <= allowed):
        return None
    gain = point.f - f - settings.TRIAL_PENALTY * float(np.abs(point.multipliers) @ violations)
    return int(np.argmin(point.g * move)) if limit < gain <= _AS_PREDICTED * predicted else None


def _steepest_move(point: Evidence, columns: Indices, units: Vector) -> Vector:
    """Of these variables: one unit downhill in each, projected on the bounds and the linearised constraints."""
    block = point.matrix[:, columns]
    touched = np.flatnonzero(abs(block).sum(axis=1))
    rows = np.vstack([np.eye(columns.size), block[touched].toarray()]) * units
    lengths = np.linalg.norm(rows, axis=1)
    places = np.append(columns, point.x.size + touched)
    below, above = np.maximum(point.distances[:, places], 0.0) * ~point.is_fixed[places] / lengths
    solution = solve_qp(np.eye(columns.size), np.sign(point.g[columns]), rows / lengths[:, np.newaxis], -below, above)
    return units * solution.step
