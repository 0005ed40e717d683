"""A walk along a black box's narrow valley. Its walls keep the differences too short to show the floor's slope."""

from collections.abc import Callable
from itertools import product

import numpy as np

from rsqp_bench.arrays import Matrix, Vector

_NARROW = 100.0
"""A direction is the floor of a valley if another is so many times as curved."""
_MOST_FLOORS = 2
_LENGTHS = (0.1, 0.01)
"""Of the reaches: how far along the floor the walk goes."""
_FURTHER = 2.0
"""A move that gains too little is tried again so many times as long."""
_WIDTHS = (0.01, 1e-4)
"""Of that length: the steps of the parabolas that lead back down the walls, in each sweep."""


def gain_along_valley(
    rise: Callable[[Vector], float], curvatures: Vector, directions: Matrix, limit: float
) -> tuple[float, Vector] | None:
    """The first gain above the limit, and its move. `rise` is the change that a move makes, or NaN."""
    order = np.argsort(np.abs(curvatures))
    is_floor = _NARROW * np.abs(curvatures[order]) < curvatures.max(initial=0.0)
    for floor, length, sign in product(order[is_floor][:_MOST_FLOORS], _LENGTHS, (1, -1)):
        walls = length * directions[:, order[order != floor][::-1]]
        move, here = _on_the_floor(rise, sign * length * directions[:, floor], walls)
        if -limit <= here < 0:
            move, here = _on_the_floor(rise, _FURTHER * move, walls)
        if here < -limit:
            return -here, move
    return None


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
