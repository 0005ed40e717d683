"""A model of which some or all values come from simulations, and their derivatives from differences."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from rsqp_bench.arrays import Matrix, Sparse, Vector, finite
from rsqp_bench.linalg.scaling import from_dense
from rsqp_bench.problems.black_box.differences import Differences, Steps
from rsqp_bench.problems.black_box.simulations import Failures, Simulations, key_of
from rsqp_bench.problems.box import Box
from rsqp_bench.problems.noise import QUIET


@dataclass(frozen=True)
class ExactRows:
    """The values of (f, c) that come with derivatives of their own."""

    rows: Any
    """A mask."""
    values: Callable[[Vector], Vector]
    derivatives: Callable[[Vector], Matrix]


@dataclass(frozen=True)
class Description:
    """What all the users of a black box share."""

    levels: Vector
    """What is subtracted from (f, c), so that each equality is c = 0."""
    noise: Vector | None = None
    """As given, for the simulated values."""
    exact: ExactRows | None = None
    steps: Steps = field(default_factory=Steps)
    probe_failures: Failures = ()
    """Further exceptions that count as failures, at points that only the differences asked for."""
    clean: Any = None
    """The `Problem` behind a variation, which the judge sees."""
    least_tolerance: float = 0.0
    """What a variation's noise allows."""


class BlackBox:
    """One user's view: a solver's, or the judge's. Views of one run share its simulations."""

    def __init__(self, simulations: Simulations, description: Description, box: Box, start: Vector) -> None:
        self.simulations, self.description = simulations, description
        self.differences = Differences(self._probes, box, start, description.noise, description.steps)
        self.seen: set[int] = set()
        """The points that this user has asked for."""
        self.failed: set[int] = set()
        self._latest = np.zeros(simulations.size)
        self.unused: dict[int, Vector] = {}
        """What was simulated to build the problem."""

    def fresh(self, box: Box, start: Vector) -> "BlackBox":
        """For a new run. The model may have changed, so only the first run gets the `unused` simulations."""
        known, self.unused = self.unused, {}
        return BlackBox(replace(self.simulations, known=known, calls=len(known)), self.description, box, start)

    def for_judge(self) -> "BlackBox":
        """A view that remembers no steps, and takes no forward differences."""
        view = BlackBox(self.simulations, self.description, self.differences.box, self.differences.start)
        # Only the judge borrows: a solver must pay for every simulation behind its gradients.
        view.differences.is_frugal, view.differences.lender = False, self.differences
        return view

    def values(self, x: Vector) -> tuple[float, Vector]:
        """(f, c). A solver that has diverged reaches no model."""
        if not finite(x):
            return np.nan, np.nan * self.description.levels[1:]
        exact = self.description.exact
        found = self.whole(self._at([x], ())[0], exact.values(x) if exact else 0.0) - self.description.levels
        return float(found[0]), found[1:]

    def derivatives(self, x: Vector) -> tuple[Vector, Sparse]:
        """(g, J). No difference may leave the bounds, so a slope by a fixed variable is NaN."""
        exact, self._latest = self.description.exact, self._at([x], ())[0]
        slopes = self.differences(x) if finite(self._latest) else np.full((self.simulations.size, x.size), np.nan)
        slopes[:, self.differences.box.is_fixed] = np.nan
        rows = self.whole(slopes, exact.derivatives(x) if exact else 0.0)
        return rows[0], from_dense(rows[1:])

    @property
    def noise(self) -> Vector | None:
        """Of (f, c), near the latest point."""
        noise = self.differences.noise
        return None if noise is None else self.whole(noise.near(self._latest))

    @property
    def is_noisy(self) -> bool:
        """Whether that is more than rounding error."""
        return self.differences.noise is not None and self.differences.noise.level > QUIET

    @contextmanager
    def exact_differences(self) -> Iterator[None]:
        """Take central differences alone, so that the gradients can be differenced again."""
        was_frugal, self.differences.is_frugal = self.differences.is_frugal, False
        try:
            yield
        finally:
            self.differences.is_frugal = was_frugal

    def whole(self, simulated: Any, exact: Any = 0.0) -> Any:
        """The rows of (f, c), from the simulated ones and the exact ones."""
        if self.description.exact is None:
            return simulated
        rows = self.description.exact.rows
        joined = np.empty((rows.size, *simulated.shape[1:]))
        joined[~rows], joined[rows] = simulated, exact
        return joined

    def _probes(self, points: Sequence[Vector]) -> Matrix:
        return self._at(points, self.description.probe_failures)

    def _at(self, points: Sequence[Vector], also_failures: Failures) -> Matrix:
        keys = list(map(key_of, points))
        rows = self.simulations.at(points, keys, also_failures)
        self.seen.update(keys)
        if not finite(rows):
            self.failed.update(key for key, row in zip(keys, rows, strict=True) if not finite(row))
        return rows
