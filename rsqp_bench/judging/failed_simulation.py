"""Whether a black box's values at a point are what it writes when it fails."""

import numpy as np

from rsqp_bench.judging.evidence import Evidence
from rsqp_bench.linalg.scaling import row_sizes
from rsqp_bench.problems.failure_codes import is_isolated, is_round
from rsqp_bench.problems.noise import SHORT_SPACING, line_from
from rsqp_bench.problems.probes import Guarded

_MOST_SUSPECTS = 3
_BISECTIONS = 40
_NEARLY_HALF = 2**0.5 / 3
"""Half way between round points, a true value may happen to be the code."""
_HIGHEST_STAIR = 1e3
"""A jump by a whole number up to this may be the step of an output that counts something."""
_LEAST_JUMP = 1e-3
"""Of the change since the start. A smaller one may be a last digit."""
_LEAST_FRACTIONAL_JUMP = 0.1
"""The same for a value that is not whole, as a rounded output's values are."""


def sign_of_failure(point: Evidence, start: Evidence) -> str:
    """Why the point's own values may be what a simulation writes when it fails; empty if they seem sound."""
    has_slopes = point.matrix.data.any()
    is_constant = start.f == point.f and has_slopes  # As where only a feasible point is wanted.
    is_everywhere = point.c.size and np.all(point.c == point.f) and start.matrix.data.any() and not has_slopes
    if not (point.g.any() or is_constant) and (is_round(abs(point.f)) or is_everywhere):
        return f"the objective is {point.objective:g} all around, which looks like the code of a failure"
    beside = Guarded(point.problem).many_values(line_from(point.x, point.problem.x_box, SHORT_SPACING))
    if is_isolated(point.f, beside[:, 0]):
        return f"the objective is {point.objective:g} here alone, which looks like the code of a failure"
    is_level = (row_sizes(point.matrix) == 0) & ((point.c != start.c) | (row_sizes(start.matrix) > 0))
    for j in np.flatnonzero(is_round(np.abs(point.c))).tolist():
        if is_level[j] or is_isolated(point.c[j], beside[:, 1 + j]):
            name = point.problem.name_of(point.x.size + j)
            return f"{name} has jumped to {point.c[j]:g}, which looks like the code of a failure"
    return _small_code(point, start)


def _small_code(point: Evidence, start: Evidence) -> str:
    """A level value such as −1 or −99.9 may also be an output that is clipped. Only a code is reached by a jump."""
    values = np.append(point.f, point.c)
    is_level = np.append(not point.g.any(), row_sizes(point.matrix) == 0)
    had_slope = np.append(start.g.any(), row_sizes(start.matrix) > 0)
    is_suspect = is_level & had_slope & (values != np.append(start.f, start.c))
    for row in np.flatnonzero(is_suspect)[:_MOST_SUSPECTS].tolist():
        if _jumps_on_the_way(point, start, row):
            name = point.problem.name_of(point.x.size + row - 1) if row else "the objective"
            value = values[row] if row else point.objective
            return f"{name} has jumped to {value:g}, which looks like the code of a failure"
    return ""


def _jumps_on_the_way(point: Evidence, start: Evidence, row: int) -> bool:
    """Bisect for the edge of the level region. Beside a jump, the gap does not close as the interval does."""
    level = np.append(point.f, point.c)[row]
    gap = abs(np.append(start.f, start.c)[row] - level)
    least = (_LEAST_JUMP if level == np.round(level) else _LEAST_FRACTIONAL_JUMP) * gap
    inside = point.x
    outside = start.x
    for _ in range(_BISECTIONS):
        middle = outside + _NEARLY_HALF * (inside - outside)
        if found := abs(np.append(*Guarded(point.problem).values(middle))[row] - level):
            outside = middle
            gap = found
        else:
            inside = middle
        if not gap > least:
            return False
    return not (gap == np.round(gap) and gap <= _HIGHEST_STAIR)
