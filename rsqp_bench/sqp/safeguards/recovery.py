"""The slot `recovery`: what to do when the iteration stalls."""

from dataclasses import dataclass, field
from typing import Annotated, ClassVar, Protocol

from annotated_types import Ge

from rsqp_bench.arrays import Vector, largest, random_move
from rsqp_bench.judging.matrix.saddle import way_down
from rsqp_bench.problems.typical import sizes_at, small_units
from rsqp_bench.registry import register
from rsqp_bench.run.run import Run
from rsqp_bench.sqp.iterate import Iterate, Point
from rsqp_bench.sqp.options import Count, Positive
from rsqp_bench.sqp.step import Stall
from rsqp_bench.status import Status, Stop

Patience = Annotated[int, Ge(1)]
_ATTAINABLE = 1e-8
"""Below this, a stall means that the tolerance asks for more than rounding allows."""
_FLAT = 1e-6
"""Jᵀc counts as 0 when it is this small beside its terms, or beside c."""
_NEARLY_FLAT = 1e-2
"""The same after a warm start, where less evidence is needed."""
_CLEARLY_VIOLATED = 100.0
"""In tolerances."""
_SHARES_OF_A_MOVE = (1.0, 0.1, 0.01, 0.0)
_MOST_DOUBLINGS = 50
_ALIKE = 4
"""So many attempts in a row that end at one violation show that more would not help."""
_SAME_VIOLATION = 0.05
"""Violations are the same when they differ by less than this share."""


class Reached(Protocol):
    """What `Restart` reads of an iterate, so that a solver with iterates of its own can use it too."""

    @property
    def point(self) -> Point: ...

    @property
    def stationarity(self) -> float: ...


class Recovery(Protocol):
    """The only component that outlives a restart; all the others begin afresh."""

    @property
    def patience(self) -> int:
        """How many iterations without progress make a stall."""

    def restart(self, here: Iterate, stall: Stall) -> Point:
        """A point to go on from, in the problem's own variables. Raise `stall` to end the run."""

    def conclude(self, here: Iterate, stop: Stop) -> Stop:
        """The last word on a run that is ending: `stop`, or a better reason or point."""


@register("recovery", "none")
@dataclass(frozen=True)
class NoRecovery:
    """A stall ends the run; as `infeasible` if it is at a stationary point of ‖c‖₂."""

    patience: Patience = 50
    """So many iterations without progress make a stall."""

    def restart(self, here: Iterate, stall: Stall) -> Point:
        raise stall

    def conclude(self, here: Iterate, stop: Stop) -> Stop:
        point = here.point
        is_infeasible = point.evidence.infeasibility > max(point.run.tolerance, _ATTAINABLE)
        if stop.status is Status.STALLED and is_infeasible and _is_least_infeasible(point):
            return Stop(Status.INFEASIBLE, "stalled at a local minimum of the violation")
        return stop


@register("recovery", "fall-back")
@dataclass(frozen=True)
class FallBack(NoRecovery):
    """Like `none`, but the run never ends at a point that is worse than a feasible one that it has seen."""

    falls_back: ClassVar[bool] = True


def _is_least_infeasible(point: Point, flat: float = _FLAT) -> bool:
    """Whether Jᵀc, less what the bounds hold back, is known to be 0."""
    if not point.run.kind.gives_matrix:
        return False
    terms = max(largest(abs(point.c) @ abs(point.jacobian)), largest(point.c))
    return largest(point.usable(point.c @ point.jacobian)) <= flat * terms


def _defined_point(run: Run, centre: Vector, move: Vector) -> Point:
    """centre + move, or a point nearer the centre if the model is not finite there."""
    for share in _SHARES_OF_A_MOVE:
        point = Point(
            run, run.problem.x_box.pushed(run.problem.moved(centre, share * move), sizes=small_units(run.typical_sizes))
        )
        if point.has_values and point.has_derivatives:
            break
    return point


@register("recovery", "restart")
@dataclass
class Restart:
    """Start again nearby: in turn beside the stall and beside x₁, twice as far each time.

    Stalls happen at local minima of infeasibility and at points where J is singular, and no local
    step leaves either. The moves are seeded, and all attempts share the run's limits.
    The run never ends at a point that is worse than a feasible one that it has seen.
    """

    attempts: Count = 8
    """How often the run may start again."""
    spread: Positive = 0.1
    """The first restart moves each variable by up to this share of its size."""
    patience: Patience = 50
    """So many iterations without progress make a stall."""
    plateau: Patience | None = 30
    """So many iterations at one level of infeasibility make a stall too, whatever f does."""
    falls_back: ClassVar[bool] = True
    _stalls: int = field(default=0, init=False)
    _violations: list[float] = field(default_factory=list, init=False)
    _best: tuple[tuple[float, float], Point] | None = field(default=None, init=False)

    def restart(self, here: Reached, stall: Stall) -> Point:
        self._stalls += 1
        self._remember(here)
        is_at_rounding_level = max(here.point.infeasibility, here.stationarity) < _ATTAINABLE
        if self._stalls > self.attempts or is_at_rounding_level or self._is_surely_infeasible(here):
            raise stall
        run = here.point.run
        centre = here.point.evidence.x if self._stalls % 2 else run.x0
        return _defined_point(run, centre, self._move(run, centre))

    def escape(self, here: Iterate) -> Point | None:
        """Follow negative curvature for as long as the Lagrangian keeps falling. The probes are charged.

        That search needs a matrix. Without one, an attempt is spent on a restart from other controls.
        """
        run = here.point.run
        if run.kind.gives_matrix:
            below = way_down(here.evidence, run, sizes_at(here.evidence.x, run.typical_sizes), as_far_as_it_falls=True)
            point = None if below is None else Point(run, below)
        else:
            point = self._with_other_controls(here)
        return point if point and point.has_values and point.has_derivatives else None

    def _with_other_controls(self, here: Iterate) -> Point | None:
        self._stalls += 1
        if self._stalls > self.attempts:
            return None
        x = here.point.evidence.x
        move = self._move(here.point.run, x)
        move[: here.point.run.problem.states] = 0.0
        return _defined_point(here.point.run, x, move)

    def _move(self, run: Run, centre: Vector) -> Vector:
        spread = self.spread * 2.0 ** min(self._stalls - 1, _MOST_DOUBLINGS)
        units = small_units(run.typical_sizes)
        move: Vector = units * random_move(centre / units, min(spread, max(self.spread, 1.0)), self._stalls)
        return move

    def conclude(self, here: Reached, stop: Stop) -> Stop:
        if not self._stalls or stop.status in (Status.CONVERGED, Status.UNBOUNDED):
            return stop
        return Stop(stop.status, stop.message, self._remember(here).evidence.x)

    def _is_surely_infeasible(self, here: Reached) -> bool:
        """Whether attempts keep ending at one violation. A warm start was feasible once, so there one is enough."""
        run = here.point.run
        violation = here.point.evidence.infeasibility
        self._violations.append(violation)
        if violation <= _CLEARLY_VIOLATED * run.tolerance:
            return False
        is_warm = run.start is not None and run.start.multipliers is not None
        if is_warm and _is_least_infeasible(here.point, _NEARLY_FLAT):
            return True
        recent = self._violations[-_ALIKE:]
        return len(recent) == _ALIKE and max(recent) <= (1 + _SAME_VIOLATION) * min(recent)

    def _remember(self, here: Reached) -> Point:
        """Keep the most nearly feasible point, and among feasible ones the most nearly stationary."""
        rank = max(here.point.evidence.infeasibility, here.point.run.tolerance), here.stationarity
        if self._best is None or rank < self._best[0]:
            self._best = rank, here.point
        return self._best[1]
