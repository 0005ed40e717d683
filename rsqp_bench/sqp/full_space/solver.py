"""The solver `full-space-newton`, after Wächter and Biegler (2006), whose sections the comments cite."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Annotated, ClassVar, NamedTuple, NoReturn, cast

import numpy as np
from annotated_types import Gt, Lt

from rsqp_bench.arrays import Vector, finite, largest, norm1
from rsqp_bench.judging.evidence import Evidence
from rsqp_bench.linalg.scaling import row_sizes, with_entries
from rsqp_bench.problems.typical import sizes_at
from rsqp_bench.registry import register
from rsqp_bench.run.run import Run, require_finite_start
from rsqp_bench.run.solver import Outcome
from rsqp_bench.run.trace import TraceRow
from rsqp_bench.sqp.barrier.point import BarrierPoint
from rsqp_bench.sqp.barrier.primal_dual import fraction_to_boundary
from rsqp_bench.sqp.barrier.problem import BarrierProblem, Workspace
from rsqp_bench.sqp.barrier.settings import Settings
from rsqp_bench.sqp.barrier.start import pushed_inside
from rsqp_bench.sqp.filter.restoration import restored
from rsqp_bench.sqp.filter.rule import Filter, Search
from rsqp_bench.sqp.full_space.swelling import CAUTION, Swelling
from rsqp_bench.sqp.full_space.system import FullSystem, Pivoting
from rsqp_bench.sqp.iterate import Point
from rsqp_bench.sqp.newton.inertia import InertiaCorrection
from rsqp_bench.sqp.options import Count, Positive
from rsqp_bench.sqp.safeguards.fall_back import with_fall_back
from rsqp_bench.sqp.safeguards.progress import Runaway
from rsqp_bench.sqp.safeguards.recovery import Restart
from rsqp_bench.sqp.step import Stall
from rsqp_bench.sqp.warm.newton import ActiveSetNewton, try_whole_steps
from rsqp_bench.status import Stop

_STEEPEST = 100.0
"""Steeper constraints are scaled down to this slope (3.8)."""
_ACCURACY = 10.0
"""κ_ε of the rule for μ (2.1)."""
_FACTOR = 0.2
"""κ_μ."""
_POWER = 1.5
"""θ_μ."""
_TO_BOUNDARY = 0.99
_DUAL_RANGE = 1e10
_LARGEST_FIRST_MULTIPLIER = 1e3
_CORRECTIONS = 4
_TINY = 1e-14
_MOST_STALLS = 6
_SHORT = 2e-3
"""A step is short if its α is below this."""
_MOST_SHORT = 3
"""Restoration takes over after so many short steps in a row."""
_USUAL_MULTIPLIER = 100.0
"""s_max (5): larger multipliers scale the error down."""
_STEEPEST_SCALED = 1e10
"""No constraint is scaled down more than one of this slope."""
_LEAST_LEFT = 1e-8
"""Of its distance to a bound: what a step must leave."""
_LEAST_AFTER_STALL = 1e-4
"""Of its usual floor: how low μ may go after a stall."""
_PATIENCE_AT_LEAST_BARRIER = 5
"""After so many iterations that have solved the last barrier problem, the steps are tried without a barrier."""
_SETTINGS = Settings()


class Direction(NamedTuple):
    """A solution of the Newton system."""

    step: Vector
    change: Vector
    """In the multipliers."""
    alpha: float
    """The longest share of it that the bounds allow, or the share that was taken."""


@dataclass(frozen=True)
class State:
    """A primal-dual iterate."""

    point: BarrierPoint
    multipliers: Vector
    duals: Vector

    @cached_property
    def lagrangian_gradient(self) -> Vector:
        """Without the bounds' terms."""
        return self.point.lagrangian_gradient(self.multipliers)

    @cached_property
    def dual_error(self) -> float:
        """‖g + Jᵀλ − z‖∞."""
        return largest(self.lagrangian_gradient + self.point.problem.sides.gradient(self.duals))

    @cached_property
    def stationarity(self) -> float:
        """About the common test's measure."""
        complementarity = largest(self.duals * np.minimum(1.0, self.point.distances))
        return max(self.dual_error, complementarity) / max(1.0, largest(self.point.plain_gradient))

    def error(self, barrier: float) -> float:
        """E_μ (5), in a unit of f in which gradients are moderate."""
        point = self.point
        unit = self.point.problem.unit_of_f
        mean = (norm1(self.multipliers) + norm1(self.duals)) / (self.multipliers.size + self.duals.size or 1)
        scale_of_duals = max(unit, float(self.duals.sum()) / (_USUAL_MULTIPLIER * self.duals.size or 1))
        complementarity = largest(self.duals * point.distances - barrier) / scale_of_duals
        return max(self.dual_error / max(unit, mean / _USUAL_MULTIPLIER), complementarity, largest(point.c))

    @property
    def is_worth_judging(self) -> bool:
        """One more iteration costs less than the judge's search for better multipliers, so this waits for its own."""
        seen = self.point.evidence
        tolerance = self.point.run.tolerance
        return (self.stationarity <= tolerance or not seen.g.any()) and seen.is_feasible(tolerance)

    @property
    def evidence(self) -> Evidence:
        """What the judge is shown."""
        return self.point.evidence.with_multipliers(self.point.own_multipliers(self.multipliers))


@register("solver", "full-space-newton")
@dataclass
class FullSpaceNewton:
    """Exact Hessians with no basis: a primal-dual barrier with a filter, and one factorization in an iteration."""

    initial: Positive = 0.1
    """The first barrier parameter. It grows with f if f is steep, but a small gradient does not shrink it."""
    warm_start: bool = True
    """Whether a start near the solution first gets Newton's method on the active set."""
    restarts: Count = 8
    """How often a stall leads to a new start nearby. Unless this is 0, so do multipliers that stay huge."""
    push: Annotated[float, Gt(0), Lt(0.5)] = 0.01
    """The start is moved this share of each variable's size away from its bounds (3.6)."""
    needs_hessian: ClassVar[bool] = True

    def __post_init__(self) -> None:
        self._filter = Filter()
        self._correction = InertiaCorrection()
        self._stalls = 0
        self._pivoting = Pivoting()
        self._short_steps = 0
        self._at_least_barrier = 0

    def solve(self, run: Run) -> Outcome:
        run.count_factorizations(0)
        if self.warm_start:
            ActiveSetNewton().finish(run, uses_hessians=True)
        run.observe_start()
        with_fall_back(run, partial(self._solve_from, run))

    def _solve_from(self, run: Run, x: Vector) -> NoReturn:
        recovery = Restart(attempts=self.restarts)
        swelling = Swelling()
        here = self._first_state(run, x)
        runaway = Runaway(here.point.evidence, run)
        try:
            while True:
                try:
                    if self.restarts and swelling.is_chronic(here.point, here.multipliers):
                        here, alpha = self._begun_again(run, here.point.evidence.x, min(run.caution, CAUTION))
                    else:
                        here, alpha = self._advanced(here)
                except Stall as stall:
                    try_whole_steps(run, here.evidence, uses_hessians=True)
                    here, alpha = self._begun_again(run, recovery.restart(here, stall).x, run.caution)
                _end_iteration(here, alpha)
                runaway.check(here.point.evidence)
                run.stop_if_done(here.point.evidence.infeasibility, None)
        except Stop as stop:
            raise recovery.conclude(here, stop) from None

    def _begun_again(self, run: Run, x: Vector, caution: float) -> tuple[State, float]:
        run.begin_again(caution)
        return self._first_state(run, x), 0.0

    def _advanced(self, here: State) -> tuple[State, float]:
        """The next iterate, and its α. Raises `Stall` if only a new start can help."""
        here = self._with_lower_barrier(here)
        try:
            return self._iteration(here)
        except (Stall, np.linalg.LinAlgError) as stall:
            if stall is here.point.run.model_error:
                raise
            return self._after_stall(here, stall), 0.0

    def _first_state(self, run: Run, x: Vector) -> State:
        self.__post_init__()
        push = run.caution * self.push
        start = pushed_inside(run, x, push)
        require_finite_start(start.evidence)
        scales = _STEEPEST / np.clip(row_sizes(start.jacobian), _STEEPEST, _STEEPEST_SCALED)
        problem = BarrierProblem(start, None if np.all(scales == 1) else scales, None, Workspace(_SETTINGS))
        point = BarrierPoint.beside(
            start.evidence,
            problem,
            problem.first_point(start, push),
            run.caution * self.initial * max(problem.unit_of_f, 1.0),
        )
        sizes = np.abs(problem.sides.rates(np.append(problem.sizes, np.ones(problem.inequalities.size))))
        return _with_fitted_multipliers(point, point.barrier / self.initial / sizes)

    def _with_lower_barrier(self, here: State) -> State:
        point = here.point
        barrier = point.barrier
        unit = point.problem.unit_of_f
        while here.duals.size and here.error(barrier) <= _ACCURACY * barrier / unit:
            lowered = _bounded(
                here, min(_FACTOR * barrier, unit * min(barrier / unit, 1.0) ** _POWER), _SETTINGS.least_parameter
            )
            if lowered == barrier:
                self._at_least_barrier += 1
                if self._at_least_barrier == _PATIENCE_AT_LEAST_BARRIER:
                    try_whole_steps(point.run, here.evidence, uses_hessians=True)
                break
            barrier = lowered
        if here.stationarity <= point.run.tolerance and point.is_held_back_by_relaxation:
            here = self._tightened(here)
        return here if barrier == point.barrier else self._under(here, barrier)

    def _under(self, here: State, barrier: float) -> State:
        self._filter.reset()
        return replace(here, point=here.point.as_origin(barrier))

    def _tightened(self, here: State) -> State:
        """Under bounds that are relaxed less."""
        point = here.point.tightened()
        self._filter.reset()
        return here if point is None else replace(here, point=point)

    def _iteration(self, here: State) -> tuple[State, float]:
        point = here.point
        sides = here.point.problem.sides
        barrier = here.point.barrier
        hessian = point.lagrangian_hessian(here.multipliers)
        if not finite(hessian.data):
            hessian = with_entries(hessian, np.nan_to_num(hessian.data, posinf=0, neginf=0))
        system = FullSystem(point, hessian, sides.total(here.duals / point.distances), self._correction, self._pivoting)
        gradient = here.lagrangian_gradient + sides.gradient(barrier / point.distances)
        fraction = max(_TO_BOUNDARY, 1 - max(barrier / point.problem.unit_of_f, _LEAST_LEFT))

        def direction_for(c: Vector) -> Direction:
            step, change = system.solve(gradient, c)
            return Direction(step, change, fraction_to_boundary(point.distances, sides.rates(step), fraction))

        newton = direction_for(point.c)
        if not (finite(newton.step) and finite(newton.change)):
            raise Stall("the Newton step is not finite")
        search, taken = self._searched(point, newton, direction_for)
        is_short = search.alpha < _SHORT and not point.evidence.is_feasible(point.run.tolerance)
        self._short_steps = self._short_steps + 1 if is_short else 0
        if self._short_steps == _MOST_SHORT:  # The bounds jam Newton's steps, and do not jam those of restoration.
            self._short_steps = 0
            with suppress(Stall):
                return self._restored(point), 0.0
        if search.point is None:
            return self._restored(point), 0.0

        there = cast(BarrierPoint, search.point).as_origin(barrier)
        rates = (barrier - here.duals * sides.rates(taken.step)) / point.distances - here.duals
        duals = here.duals + fraction_to_boundary(here.duals, rates, fraction) * rates
        central = barrier / there.distances
        duals = np.clip(duals, central / _DUAL_RANGE, central * _DUAL_RANGE)
        return State(there, here.multipliers + taken.alpha * taken.change, duals), taken.alpha

    def _searched(
        self, point: BarrierPoint, newton: Direction, direction_for: Callable[[Vector], Direction]
    ) -> tuple[Search, Direction]:
        """The filter's search, and the direction that led to its point, with the length that was taken."""
        if largest(newton.step / _sizes(point)) < _TINY:  # Only the multipliers can still improve (3.9).
            self._count_stall("the steps are below rounding")
            return Search(point, 1.0), newton._replace(alpha=1.0)
        directions = [newton]

        def corrections(trial: Point) -> Iterator[Point]:
            """(2.4)."""
            c = point.c
            for _ in range(_CORRECTIONS):
                c = directions[-1].alpha * c + trial.c
                directions.append(direction_for(c))
                trial = point.moved(directions[-1].alpha * directions[-1].step)
                yield trial

        slope = float(point.g @ newton.step)
        search = self._filter.search(
            point, slope, lambda alpha: point.moved(alpha * newton.step), corrections, newton.alpha
        )
        return search, directions[search.corrections] if search.corrections else newton._replace(alpha=search.alpha)

    def _restored(self, point: BarrierPoint) -> State:
        there = cast(BarrierPoint, restored(point, self._filter)).as_origin(point.barrier)
        point.run.note("phase", "restoration")
        return _with_fitted_multipliers(there, point.barrier / there.distances)

    def _count_stall(self, cause: str) -> None:
        self._stalls += 1
        if self._stalls > _MOST_STALLS:
            raise Stall(cause)

    def _after_stall(self, here: State, stall: Exception) -> State:
        """At a feasible point, the barrier problem is solved as well as it can be."""
        run = here.point.run
        seen = here.point.evidence
        if not seen.is_feasible(run.tolerance):
            raise Stall(str(stall))
        run.offer(seen)
        self._count_stall(str(stall))
        lowered = _bounded(
            here, _SETTINGS.decrease_after_stall * here.point.barrier, _LEAST_AFTER_STALL * _SETTINGS.least_parameter
        )
        return self._under(here, lowered) if lowered < here.point.barrier else self._tightened(here)


def _end_iteration(here: State, alpha: float) -> None:
    run = here.point.run
    seen = here.point.evidence
    barrier = here.point.barrier if here.duals.size else None
    measures = seen.f, seen.infeasibility, here.stationarity
    run.record(seen.x, TraceRow(len(run.trace) + 1, *measures, alpha=alpha, barrier=barrier))
    if here.is_worth_judging:
        run.offer(here.evidence)


def _sizes(point: BarrierPoint) -> Vector:
    problem = point.problem
    return sizes_at(point.x, np.append(point.run.typical_sizes[problem.free], np.ones(problem.inequalities.size)))


def _bounded(here: State, wanted: float, least: float) -> float:
    return here.point.lowest_barrier(wanted, least, here.duals)


def _with_fitted_multipliers(point: BarrierPoint, duals: Vector) -> State:
    """λ by least squares, unless that is huge (3.6)."""
    multipliers = np.zeros(point.c.size)
    problem = point.problem
    if multipliers.size:
        point.run.count_factorizations()
        hessian = point.lagrangian_hessian(multipliers)
        # With W's pattern, so that the ordering serves every later iteration.
        matrix = problem.workspace.patterns.matrix(point.jacobian, with_entries(hessian, np.zeros(hessian.nnz)))
        metric = np.append(np.ones(problem.n), problem.slack_scales**2)
        fitted = matrix.factor(metric).solve(-(point.plain_gradient + problem.sides.gradient(duals)))[1]
        multipliers = fitted if largest(fitted) <= _LARGEST_FIRST_MULTIPLIER * problem.unit_of_f else multipliers
    return State(point, multipliers, duals)
