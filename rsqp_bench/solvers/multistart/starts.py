"""Where a search starts next: anywhere in a box, or near the best point so far."""

from typing import NamedTuple

import numpy as np

from rsqp_bench.arrays import Vector
from rsqp_bench.problems.box import Box

_STRATA = 16
"""Each batch of so many draws is a Latin hypercube."""
_REACHES = (1.0, 10.0, 3.0, 100.0)
"""In sizes, by turns: how far the box reaches on a side that has no bound."""
_WIDE = 100.0
"""In sizes: a bound that is further away may only stand for infinity, so every other draw ignores it."""
_SPREADS = (0.02, 0.4)
"""Of the box: the range of the lengths of a move in all the variables."""
_SHARES = (0.05, 0.5)
"""The range of the share of the variables that are drawn anew, in the other kind of move."""
_CAUTIONS = (1.0, 1e-2, 1e-4)
"""A barrier that begins high forgets its start, and one that begins low may jam. So starts take these by chance."""


class Draw(NamedTuple):
    """A start, and the share of its usual barrier that a solver should begin with."""

    x: Vector
    caution: float


class Starts:
    """The draws are seeded. A simulator's states are never drawn, but follow those of the best point."""

    def __init__(self, x0: Vector, bounds: Box, sizes: Vector, states: int, seed: int) -> None:
        self._x0 = x0
        self._bounds = bounds
        self._sizes = np.maximum(sizes, np.abs(x0))
        self._states = states
        self._random = np.random.default_rng(seed)
        self._batch: list[Vector] = []
        self._draws = 0

    def learn(self, solution: Vector) -> None:
        """A solution shows how large the variables are."""
        self._sizes = np.maximum(self._sizes, np.abs(solution))

    def anywhere(self, best: Vector | None) -> Draw:
        """In the box."""
        self._draws += 1
        lower, upper = self._box(self._x0, _REACHES[self._draws % len(_REACHES)], is_whole=self._draws % 2 == 1)
        return self._draw(lower + self._shares() * (upper - lower), self._x0 if best is None else best)

    def at(self, x: Vector) -> Draw:
        """To go on from a point, with as little disturbance as can be."""
        return Draw(x.copy(), min(_CAUTIONS))

    def near(self, best: Vector) -> Draw:
        """Every variable moves a little, or else a few move anywhere."""
        lower, upper = self._box(best, 1.0, is_whole=self._random.random() < 0.5)
        if self._random.random() < 0.5:
            move = self._between(_SPREADS) * (upper - lower) * self._random.uniform(-1, 1, best.size)
            return self._draw(self._bounds.moved(best, move), best)
        is_drawn = self._random.random(best.size) < self._between(_SHARES)
        is_drawn[self._random.integers(self._states, best.size)] = True
        return self._draw(np.where(is_drawn, self._random.uniform(lower, upper), best), best)

    def _box(self, centre: Vector, reach: float, is_whole: bool) -> Box:
        lower, upper = self._bounds
        radius = reach * self._sizes
        furthest = np.inf if is_whole else _WIDE * self._sizes
        return Box(
            np.where(centre - lower < furthest, lower, np.maximum(centre - radius, lower)),
            np.where(upper - centre < furthest, upper, np.minimum(centre + radius, upper)),
        )

    def _shares(self) -> Vector:
        if not self._batch:
            strata = self._random.permuted(np.tile(np.arange(_STRATA), (self._x0.size, 1)), axis=1).T
            self._batch = list((strata + self._random.random(strata.shape)) / _STRATA)
        return self._batch.pop()

    def _between(self, limits: tuple[float, float]) -> float:
        """Evenly on a logarithmic scale."""
        return float(np.exp(self._random.uniform(*np.log(limits))))

    def _draw(self, x: Vector, known: Vector) -> Draw:
        x[: self._states] = known[: self._states]
        return Draw(self._bounds.nearest(x), float(self._random.choice(_CAUTIONS)))
