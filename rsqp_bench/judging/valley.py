"""A walk along a black box's narrow valley. Its walls keep the differences too short to show the floor's slope."""

from collections.abc import Callable, Iterator
from itertools import product

import numpy as np

from rsqp_bench.arrays import Matrix, Vector

_NARROW = 100.0
"""A direction is the floor of a valley if another is so many times as curved."""
_MOST_FLOORS = 2
_LENGTHS = (0.1, 0.01)
"""Of the reaches: how far along the floor the walk goes."""
_FURTHEST = 3.0
"""In those lengths: how far a parabola is trusted."""
_WIDTHS = (0.01, 1e-4)
"""Of that length: the steps of the parabolas that lead back down the walls, in each sweep."""


def gain_along_valley(
    rise: Callable[[Vector], float], curvatures: Vector, directions: Matrix, limit: float, is_in_doubt: bool
) -> tuple[float, Vector] | None:
    """The first gain above the limit, and its move. `rise` is the change that a move makes, or NaN.

    Where the slopes leave such a gain in doubt, the flattest directions count as floors however wide the valley is.
    """
    order = np.argsort(curvatures)
    is_floor = is_in_doubt | (_NARROW * curvatures[order] < curvatures.max(initial=0.0))
    floors = [floor for floor in order[is_floor][:_MOST_FLOORS] if not _is_level(rise, directions[:, floor], limit)]
    for floor, length in product(floors, _LENGTHS):
        walls = length * directions[:, order[order != floor][::-1]]
        for move, here in _along_the_floor(rise, length * directions[:, floor], walls):
            if here < -limit:
                return -here, move
    return None


def _is_level(rise: Callable[[Vector], float], direction: Vector, limit: float) -> bool:
    """Whether a straight step each way meets no wall, and no slope that could matter. That spares the walk."""
    ahead = rise(max(_LENGTHS) * direction)
    behind = rise(-max(_LENGTHS) * direction)
    return abs(ahead + behind) / 2 <= limit and _FURTHEST * abs(ahead - behind) / 2 <= limit


def _along_the_floor(rise: Callable[[Vector], float], step: Vector, walls: Matrix) -> Iterator[tuple[Vector, float]]:
    """A step each way, and then the lowest point of the parabola through those."""
    yield (ahead := _on_the_floor(rise, step, walls))
    yield (behind := _on_the_floor(rise, -step, walls))
    bend = ahead[1] + behind[1]
    move, lower = behind if behind[1] < ahead[1] or np.isnan(ahead[1]) else ahead
    share = abs(ahead[1] - behind[1]) / (2 * bend) if bend > 0 else _FURTHEST * (lower < 0)
    if share > 0:
        yield _on_the_floor(rise, min(share, _FURTHEST) * move, walls)


def _on_the_floor(rise: Callable[[Vector], float], move: Vector, walls: Matrix) -> tuple[Vector, float]:
    here = rise(move)
    for width, wall in product(_WIDTHS, walls.T):
        if np.isfinite(here):
            move, here = _down_the_wall(rise, move, here, width * wall)
    return move, here


def _down_the_wall(rise: Callable[[Vector], float], move: Vector, here: float, step: Vector) -> tuple[Vector, float]:
    ahead = rise(move + step)
    behind = rise(move - step)
    if not (bend := ahead - 2 * here + behind) > 0:
        return move, here
    lower = move + (behind - ahead) / (2 * bend) * step
    there = rise(lower)
    return (lower, there) if there < here else (move, here)
