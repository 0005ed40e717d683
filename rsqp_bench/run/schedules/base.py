"""What a referee asks of a schedule."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rsqp_bench.arrays import Vector, equal, largest
from rsqp_bench.judging.evidence import Evidence
from rsqp_bench.judging.findings import Finding
from rsqp_bench.judging.hints import Hints
from rsqp_bench.judging.judge import examine
from rsqp_bench.judging.reference import Reference
from rsqp_bench.run.counting import Meter
from rsqp_bench.run.trace import TraceRow


class Observation(NamedTuple):
    """What the harness has measured at an iterate, for its row of the trace."""

    objective: float
    infeasibility: float
    stationarity: float | None = None
    point: Evidence | None = None
    """With any multipliers that were fitted. It is None where the derivatives would have been dear."""


class Schedule:
    """This one never asks. It is for a solver that another solver drives, whose iterates the outer run judges."""

    def __init__(self, reference: Reference, meter: Meter) -> None:
        self.reference = reference
        self.meter = meter
        self.latest: Finding | None = None
        self.refused_at: int | None = None
        """The first iteration at which conditions 1 to 3 held, and 4 or 5 did not."""

    @property
    def absolute_tolerance(self) -> float:
        """A residual that a solver should aim below."""
        return self.reference.tolerance

    @property
    def constraint_tolerances(self) -> Vector:
        """The same for each constraint."""
        return np.full(self.reference.problem.m, self.reference.tolerance)

    def observation(self, x: Vector) -> Observation:
        """Of an iterate for which the solver has no measures of its own."""
        f, c = self.meter.values_at(x)
        return Observation(f, largest(self.reference.problem.c_box.violations(c)))

    def fitted(self, point: Evidence) -> Evidence:
        """The point with the multipliers that the test would fit, if it fits any."""
        return point

    def stationary_start(self, x0: Vector) -> Evidence | None:
        """The start, if it is known to be feasible and stationary within the tolerance."""
        return None

    def is_due(self, point: Evidence, own_measure: float, iteration: int) -> bool:
        """Whether a point with this stationarity, by the solver's own measure, is worth the test."""
        return own_measure <= self.reference.tolerance

    def ask(self, point: Evidence, iteration: int, *, is_fitted: bool = False) -> Finding | None:
        """The finding at a point that a solver has offered."""
        return None

    def is_worth_reviewing(self, rows: Sequence[TraceRow]) -> bool:
        """Whether to call `review`. It runs on the solver's clock, and so reads only the rows."""
        return False

    def review(self, x: Vector, rows: Sequence[TraceRow]) -> Finding | None:
        """The finding at an iterate that was not offered, where a solver's own measures cannot be trusted."""
        return None

    def conclude(self, x: Vector) -> Finding:
        """The finding at the final point. It evaluates again, since a solver may have changed what it was given."""
        return examine(self.reference, x, Hints())


class Remembering(Schedule):
    """It knows the point of its latest finding again, by its values and derivatives as they were then."""

    _digest = 0

    def _is_latest(self, point: Evidence) -> bool:
        return self.latest is not None and equal(self.latest.point.x, point.x) and self._digest == point.digest()

    def _examined(self, point: Evidence, hints: Hints) -> Finding:
        self.latest = examine(self.reference, point, hints)
        self._digest = point.digest()
        return self.latest
