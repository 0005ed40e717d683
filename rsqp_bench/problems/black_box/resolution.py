"""A simulator may read an input with a few digits. That is noise too, but a short line does not show it."""

from typing import Any

import numpy as np

from rsqp_bench.arrays import Matrix, Vector
from rsqp_bench.problems.black_box.stencil import STEPS_TO_BOUND, Sampler, Stencil

_LONGEST = 0.1
"""Of its size: a variable that changes nothing over this move has no effect."""
_SHRINKAGE = 3.0
_SHORTEST = 0.03
"""Of the usual step: a change that has not shrunk by then is a jump right beside the point."""
_SAME = 1e-6
"""Of the change on one side: a change on the other that is none."""
_BEYOND_NOISE = 4.0
"""A value has changed if it has moved by so many times its noise."""
_SMOOTH = 0.1
"""Of a change: a step that is a third as long would keep more than this, if the function were smooth."""
_DEVIATIONS = 2 / 12**0.5
"""Of a jump: twice the standard deviation of the error that rounding makes."""


def changes(stencil: Stencil) -> Any:
    """How far each value moves over each variable's step."""
    return np.nan_to_num(np.abs(stencil.slopes) * stencil.steps + np.abs(stencil.curvatures) * stencil.steps**2 / 2)


def is_unseen(stencil: Stencil, noise: Vector) -> Any:
    """A mask of the values, for each variable, that its step did not change by more than their noise."""
    return changes(stencil) <= _BEYOND_NOISE * noise[:, np.newaxis]


def rounding_noise(sampler: Sampler, stencil: Stencil, noise: Vector, sizes: Vector) -> Matrix | None:
    """A row for each variable whose step changed nothing on some side, though longer ones make the values jump."""
    lower, upper = sampler.box
    longest = np.minimum(_LONGEST * sizes, np.maximum(sampler.x - lower, upper - sampler.x) / STEPS_TO_BOUND)
    rows = []
    for column in np.flatnonzero(has_level_side(stencil, noise) & (longest > stencil.steps)).tolist():
        jump = _least_jump(sampler, column, _SHORTEST * stencil.steps[column], longest[column], noise)
        if jump.any():
            rows.append(_DEVIATIONS * jump)
    return np.array(rows) if rows else None


def has_level_side(stencil: Stencil, noise: Vector) -> Any:
    """A mask of the variables whose step changed nothing on one side or the other."""
    lesser = np.abs(np.abs(stencil.slopes) * stencil.steps - np.abs(stencil.curvatures) * stencil.steps**2 / 2)
    return np.all(lesser <= _BEYOND_NOISE * noise[:, np.newaxis] + _SAME * changes(stencil), axis=0)


def _least_jump(sampler: Sampler, column: int, shortest: float, step: float, noise: Vector) -> Vector:
    """Of each value, over the shortest step that changes any; 0 if the changes fade away as a smooth function's do."""

    def stencil(length: float) -> Stencil:
        return sampler.parabolas(np.array([column]), np.array([length]), noise)

    found = stencil(step)
    if has_level_side(found, noise).all():  # It has no effect, or is beside a kink or an edge.
        return np.zeros(noise.size)
    signs = np.where(found.slopes[:, 0] < 0, -1.0, 1.0)
    jump = changes(found)[:, 0]
    while True:
        step /= _SHRINKAGE
        found = stencil(step)
        if is_unseen(found, noise).all():
            return np.asarray(signs * jump * (_SMOOTH * jump > _BEYOND_NOISE * noise))
        before = jump
        jump = changes(found)[:, 0]
        if step < shortest:
            return np.asarray(signs * jump * (2 * jump > before))
