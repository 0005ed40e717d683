"""Newton's method on the active set. Near a solution a barrier only costs time."""

import math
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Protocol

import numpy as np
from annotated_types import Ge

from rsqp_bench.arrays import TINY, Vector, equal, finite, norm2
from rsqp_bench.judging.evidence import Evidence
from rsqp_bench.linalg.scaling import transposed_times, with_entries
from rsqp_bench.problems.typical import sizes_at
from rsqp_bench.registry import register
from rsqp_bench.run.run import Run
from rsqp_bench.run.start import Start
from rsqp_bench.run.trace import TraceRow
from rsqp_bench.sqp.iterate import Point
from rsqp_bench.sqp.options import Positive
from rsqp_bench.sqp.warm.curvature import MeasuredHessian, WarmHessian, WorkingSet, curvature_for

_CONTRACTION = 0.7
"""A step is slow unless it is shorter than this share of the shortest so far."""
_PATIENCE = 2
"""So many slow steps in a row end the try."""
_ROUGH_PATIENCE = 12
"""The same under a quasi-Newton matrix."""
_ACTIVE_SETS = 12
_DIVERGING = 2
_FEW_CHANGES = 20
"""The active set will not settle if a guess changes more limits than this, and `_DIVERGING` times an earlier one."""
_TOUCHING = 1e-5
"""Beside its own size: a variable or constraint this near a limit is first taken for active."""
_ROUGH_STEPS = 8
"""A quasi-Newton matrix gets so many times the steps."""


class WarmStart(Protocol):
    """The slot `warm_start`, which goes before the loop."""

    def finish(self, run: Run, uses_hessians: bool) -> None:
        """Record the steps to a solution and `offer` it. Failing that, record nothing: the loop begins at the start."""


@register("warm_start", "none")
class Cold:
    """Only the start's x is used."""

    def finish(self, run: Run, uses_hessians: bool) -> None:
        """There is nothing to try."""


@register("warm_start", "newton")
@dataclass(frozen=True)
class ActiveSetNewton:
    """From a `Start`, or a start that nearly passes the test, try whole Newton steps with no barrier and no search."""

    steps: Annotated[int, Ge(1)] = 10
    """The most steps. L-BFGS gets eight times as many."""
    near: Positive = 0.1
    """A start without multipliers is only tried if its first step is within this share of ‖x‖₂."""
    may_stay: ClassVar[bool] = True
    """Whether a start that passes the test is left as it is."""

    def finish(self, run: Run, uses_hessians: bool) -> None:
        if not run.kind.gives_matrix or not (run.start or run.starts_nearly_solved):
            return
        self.try_from(run, run.x0, run.start, uses_hessians)
        # A solution would have ended the run.
        run.has_abandoned_warm_start = run.start is not None

    def try_from(self, run: Run, x: Vector, start: Start | None, uses_hessians: bool) -> None:
        """End the run if steps from x, with what else the start knows, reach a solution."""
        try:
            with run.noise.smooth_derivatives():
                path = self._path_to_minimum(run, x, start, uses_hessians)
        except (ArithmeticError, ValueError) as error:
            # No line search guards these steps, so one may leave the model's domain, overflow or meet a singular J.
            if error is run.model_error or isinstance(error, ArithmeticError | np.linalg.LinAlgError):
                return
            raise
        for k, point in enumerate(path[1:], start=len(run.trace) + 1):
            run.record(point.x, TraceRow(k, point.f, point.infeasibility, point.stationarity, alpha=1.0))
        if path:
            run.offer(path[-1])

    def _path_to_minimum(self, run: Run, x: Vector, start: Start | None, uses_hessians: bool) -> list[Evidence]:
        """The start and the iterates; none if they reach no minimum."""
        here = Point(run, x).evidence
        if not here.is_finite or run.noise.spoils_derivatives:
            return []
        here = here.with_multipliers(None if start is None else start.multipliers)
        is_guess = here.given is None
        longest = math.inf
        if is_guess:
            here = run.fitted(here)
            longest = math.inf if _is_worth_judging(here, run.tolerance) else self.near * norm2(here.x)
        if self.may_stay and _is_worth_judging(here, run.tolerance) and run.passes(here):
            return [here] if run.accepts(here, is_guess=is_guess) else []
        sides = _first_sides(here, longest, None if start is None else start.bound_multipliers)
        if sides is None:
            return []
        curvature = curvature_for(run, uses_hessians, start and start.memory)
        run.memory = curvature
        steps, patience = (1, _PATIENCE) if curvature.is_reliable else (_ROUGH_STEPS, _ROUGH_PATIENCE)
        path = [here]
        before = None
        shortest = math.inf
        slow = 0
        for _ in range(min(steps * self.steps, run.max_iterations - len(run.trace))):
            curvature.prepare(run, here, before)
            if (found := _minimiser(run, here, curvature, sides)) is None or not norm2(found[0]) < longest:
                break
            step, multipliers, sides = found
            there = Point(run, _moved(here, step, sides)).evidence.with_multipliers(multipliers)
            if not there.is_finite:
                break
            path.append(there)
            if _is_worth_judging(there, run.tolerance) and run.passes(there):
                return path if run.accepts(there, is_guess=is_guess) else []
            slow = 0 if norm2(step) < _CONTRACTION * shortest else slow + 1
            if slow == patience:
                break
            before = here
            here = there
            shortest = min(shortest, norm2(step)) if slow == 0 else shortest
        if isinstance(curvature, MeasuredHessian):  # A matrix that has misled is measured afresh.
            run.memory = None
        return []


class Polish(ActiveSetNewton):
    """It always takes a step. Where f is small, a point that is still clear of its active limits passes any test."""

    may_stay = False


def try_whole_steps(run: Run, stall: Evidence, uses_hessians: bool) -> None:
    """End the run if Newton's steps lead from a feasible stall to a solution.

    Rounding can keep a barrier too far from a priced bound. And where a phase has only trace flows, the way to the
    solution rises too far for a line search.
    """
    if stall.is_feasible(run.tolerance):
        ActiveSetNewton().try_from(run, stall.x, Start(stall.x, stall.multipliers), uses_hessians)


def _is_worth_judging(point: Evidence, tolerance: float) -> bool:
    return point.is_feasible(tolerance) and point.stationarity <= tolerance


def _first_sides(here: Evidence, longest: float, bound_multipliers: Vector | None) -> Any:
    """For (x, c): −1 at a lower bound, 1 at an upper one, and otherwise 0. None if feasibility is out of reach."""
    n = here.x.size
    slopes = np.append(np.ones(n), np.sqrt(with_entries(here.matrix, here.matrix.data**2) @ np.ones(n)))
    below, above = here.distances
    distances = np.minimum(below, above)
    nearer = np.where(below <= above, -1, 1)
    if not -(distances / (slopes + TINY)).min() < longest:
        return None
    of_variables = sizes_at(here.x, here.typical_sizes)
    sizes = np.append(of_variables, here.operator.terms(of_variables))
    nearness = distances / (sizes + TINY)
    # A limit that has moved since the last solve still bears much of the gradient.
    duals = np.append(np.zeros(n) if bound_multipliers is None else np.nan_to_num(bound_multipliers), here.multipliers)
    is_within_reach = (nearness < 1) & (distances < longest * slopes)
    is_pressed = is_within_reach & (nearer * duals * sizes > nearness * norm2(here.g * of_variables))
    return nearer * (here.is_fixed | is_pressed | (nearness <= _TOUCHING))


def _minimiser(run: Run, here: Evidence, curvature: WarmHessian, sides: Any) -> tuple[Vector, Vector, Any] | None:
    """The quadratic program's step, λ and active set, by a primal-dual active-set method. None unless that settles."""
    n = run.n
    below, above = here.distances
    is_fixed = here.is_fixed
    most_changes = math.inf
    for _ in range(_ACTIVE_SETS):
        gaps = np.where(sides == 0, 0.0, np.where(sides < 0, -below, above))
        found = curvature.minimiser(run, here, WorkingSet(sides[:n] == 0, sides[n:] != 0, gaps[:n], gaps[n:]))
        if found is None or not finite(found[0]):
            return None
        step, multipliers = found
        gradient = here.g + curvature.times(step) + transposed_times(here.matrix, multipliers)
        rates = np.append(step, here.matrix @ step)
        duals = np.append(-gradient, multipliers)
        crossed = (rates > above + here.rounding).astype(int) - (rates < -below - here.rounding)
        changed = np.where(sides == 0, crossed, sides * (is_fixed | (sides * duals >= 0)))
        if equal(changed, sides):
            return step, multipliers, sides
        if (changes := int(np.count_nonzero(changed != sides))) > most_changes:
            return None
        most_changes = min(most_changes, max(_DIVERGING * changes, _FEW_CHANGES))
        sides = changed
    return None


def _moved(here: Evidence, step: Vector, sides: Any) -> Vector:
    """A variable that is held lands on its bound exactly."""
    lower, upper = here.problem.x_box
    own = sides[: step.size]
    return np.where(own == 0, here.problem.x_box.nearest(here.x + step), np.where(own < 0, lower, upper))
