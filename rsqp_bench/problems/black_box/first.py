"""The simulations that built a problem. Its first run is spared them, unless the model has changed since."""

from dataclasses import dataclass

import numpy as np

from rsqp_bench.arrays import Vector
from rsqp_bench.problems.black_box.simulations import Simulations, key_of
from rsqp_bench.problems.box import Box
from rsqp_bench.problems.noise import QUIET, SHORT_SPACING, line_from
from rsqp_bench.problems.probes import Failures

_LEAST_NEIGHBOURS = 2
_SCATTER = 10.0
"""A value still holds if it lies within so many times the range of its neighbours, and their noise."""


@dataclass(frozen=True)
class FirstSimulations:
    """Those at the start, and at the points near it that were tried while the model failed."""

    results: dict[int, Vector]
    last_point: Vector
    may_be_stale: bool
    """False if the problem is solved as soon as it is built."""

    def hand_over(
        self, box: Box, units: Vector, noise: Vector | None, also_failures: Failures, simulations: Simulations
    ) -> None:
        """Add them to a run's, if they still hold. The box is that of the variables over their `units`."""
        simulations.calls += len(self.results)
        if not self.may_be_stale or self._still_hold(box, units, noise, also_failures, simulations):
            simulations.known.update(self.results | simulations.known)

    def _still_hold(
        self, box: Box, units: Vector, noise: Vector | None, also_failures: Failures, simulations: Simulations
    ) -> bool:
        """The check takes the points on which the run measures the noise in any case."""
        count = None if noise is None else _LEAST_NEIGHBOURS
        line = [units * z for z in line_from(self.last_point / units, box, SHORT_SPACING)[:count]]
        neighbours = simulations.at(line, [key_of(x) for x in line], also_failures)
        neighbours = neighbours[np.isfinite(neighbours).all(axis=1)]
        if len(neighbours) < _LEAST_NEIGHBOURS:
            return False
        scatter = np.ptp(neighbours, axis=0) + QUIET * np.abs(neighbours[0]) + (0.0 if noise is None else noise)
        return bool(np.all(np.abs(self.results[key_of(self.last_point)] - neighbours[0]) <= _SCATTER * scatter))
