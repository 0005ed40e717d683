"""The barrier `interior-point`: a method whose points, iterates and subproblems are those of the barrier problem."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from inspect import get_annotations
from itertools import takewhile
from typing import Annotated, Any, cast

import numpy as np
from annotated_types import Ge, Gt, Lt

from rsqp_bench.arrays import largest, norm1
from rsqp_bench.registry import register
from rsqp_bench.run.run import require_finite_start
from rsqp_bench.sqp.barrier.frame import SlackBasis
from rsqp_bench.sqp.barrier.iterate import BarrierIterate
from rsqp_bench.sqp.barrier.model import Model
from rsqp_bench.sqp.barrier.point import BarrierPoint
from rsqp_bench.sqp.barrier.problem import BarrierProblem, Workspace
from rsqp_bench.sqp.barrier.settings import Settings
from rsqp_bench.sqp.barrier.start import pushed_inside
from rsqp_bench.sqp.barrier.subproblem import BarrierSubproblem, step_within_bounds
from rsqp_bench.sqp.iterate import Point
from rsqp_bench.sqp.method import Method
from rsqp_bench.sqp.newton.choice import newton_system
from rsqp_bench.sqp.options import Fraction, Positive
from rsqp_bench.sqp.safeguards.units import BasisInUnits
from rsqp_bench.sqp.slots.line_search import Move
from rsqp_bench.sqp.step import Stall, Subproblem
from rsqp_bench.sqp.traits import traits


@register("barrier", "interior-point")
@dataclass
class InteriorPoint:
    """A primal-dual barrier around the same iteration, after Cervantes, Wächter, Tütüncü and Biegler (2000).

    Override `parameter` for another rule.
    """

    initial: Positive = 0.01
    """The first barrier parameter, in a unit of f in which gradients are moderate."""
    accuracy: Positive = 300.0
    """The parameter is lowered once the error in the barrier problem is within this many times the parameter."""
    factor: Fraction = 0.2
    """It is then multiplied by this, unless `power` gives less."""
    power: Annotated[float, Gt(1)] = 1.5
    """It is then raised to this power, unless `factor` gives less."""
    push: Annotated[float, Gt(0), Lt(0.5)] = 0.01
    """The start is moved this share of each variable's size away from its bounds."""
    inner: Annotated[int, Ge(1)] = 25
    """The most Newton iterations on the model in one step. They cost no evaluations; 1 is the classical method."""
    constants: dict[str, float] | None = field(default=None, kw_only=True)
    """Changes to the constants in `sqp/barrier/settings.py`, by name."""

    def __post_init__(self) -> None:
        Settings.changed(_changed_constants(self))

    @cached_property
    def _settings(self) -> Settings:
        return Settings.changed(_changed_constants(self))

    def parameter(self, current: float, error: float) -> float:
        """The barrier parameter for the next iteration, given the error in the current barrier problem.

        Both are in a unit of f in which gradients are moderate. The error is infinite while steps are cut short.
        """
        if error > self.accuracy * current:
            return current
        lowered: float = min(self.factor * current, min(current, error) ** self.power)
        return max(lowered, self._settings.steepest_decrease * current)

    def wrap(self, method: Method[Any]) -> Method[Any]:
        """The same components, on the barrier problem."""
        for component in method.components.values():
            if expect_bounds := traits(component).expect_bounds:
                expect_bounds()
        return BarrierMethod(**method.components)


def _changed_constants(barrier: InteriorPoint) -> Mapping[str, float]:
    """A subclass that is older than the option `constants` may have one of its own by that name."""
    given = barrier.constants or {}
    subclasses = takewhile(lambda each: each is not InteriorPoint, type(barrier).__mro__)
    is_redefined = any("constants" in vars(each) or "constants" in get_annotations(each) for each in subclasses)
    names_settings = isinstance(given, Mapping) and all(hasattr(Settings, name) for name in given)
    return {} if is_redefined and not names_settings else given


@dataclass(frozen=True)
class BarrierMethod(Method[BarrierIterate]):
    """The hooks through which the unchanged iteration runs on the barrier problem."""

    barrier: InteriorPoint

    def first_iterate(self, point: Point) -> BarrierIterate:
        run = point.run
        push = run.caution * self.barrier.push
        start = pushed_inside(run, point.x, push)
        require_finite_start(start.evidence)
        scales = self.scaling.scales(start)
        units = traits(self.scaling).variable_units(start)
        problem = BarrierProblem(start, scales, units, Workspace(self.barrier._settings))
        w = problem.first_point(start, push)
        barrier = run.caution * self.barrier.initial * problem.unit_of_f
        first = BarrierPoint.beside(start.evidence, problem, w, barrier)
        basis = self.basis if problem.units is None else BasisInUnits(self.basis, problem.units)
        return BarrierIterate(first, SlackBasis(basis, problem), barrier / first.distances)

    def prepared(self, here: BarrierIterate) -> BarrierIterate:
        if here.stationarity <= here.point.run.tolerance and here.point.is_held_back_by_relaxation:
            here = self._changed(here.tightened()) or here
        point = here.point
        unit = here.point.problem.unit_of_f
        settings = here.settings
        # Gradients may have grown since the start.
        scale = max(unit, largest(point.plain_gradient) / settings.greatest_usual_gradient)
        # Where there is hardly an interior, z is huge and so are its errors. This is IPOPT's s_d.
        scale = max(scale, norm1(here.duals) / max(here.duals.size, 1) / settings.greatest_usual_dual)
        complementarity = largest(here.duals * point.distances - point.barrier)
        weight = min(max(math.sqrt(point.x.size / settings.few_variables), 1.0), settings.greatest_error_weight)
        error = weight * max(here.sized_dual_error / scale, complementarity / scale, largest(point.c))
        is_trusted = here.last.alpha >= settings.trusted_step and not here.last.is_blocked
        if not math.isfinite(point.barrier / unit):
            raise Stall("the gradients overflow; give the variables nominal sizes")
        wanted = unit * self.barrier.parameter(point.barrier / unit, error if is_trusted else math.inf)
        if not 0 <= wanted < math.inf:
            raise ValueError(f"the barrier parameter must be finite and not negative, but its rule gave {wanted}")
        wanted = min(wanted, settings.fit_share * point.gain_left_in_fit / max(here.duals.size, 1))
        if wanted == point.barrier:
            return here
        return self._changed(_lowered(here, wanted, settings.least_parameter)) or here

    def next_iterate(self, subproblem: Subproblem, move: Move) -> BarrierIterate:
        return cast(BarrierIterate, subproblem.here).continued(move.point, move.alpha)

    def after_stall(self, here: BarrierIterate) -> BarrierIterate | None:
        run = here.point.run
        seen = here.point.evidence
        settings = here.settings
        if not seen.is_feasible(run.tolerance):
            return None
        least = settings.least_parameter_after_stall * settings.least_parameter
        lowered = _lowered(here, settings.decrease_after_stall * here.point.barrier, least)
        return self._changed(lowered or here.tightened())

    def _changed(self, here: BarrierIterate | None) -> BarrierIterate | None:
        """Pass on an iterate of another barrier problem, if there is one."""
        if here is not None:
            self.reset()
        return here

    def subproblem(self, k: int, here: BarrierIterate) -> Subproblem:
        """Its `here` is a new iterate, with the multipliers that the step predicts."""
        correction = traits(self.correction)
        if correction.needs_hessian or traits(self.hessian).needs_hessian:
            here = here.with_duals_capped()
        frame = here.frame
        v = self.trust.range_step(here)
        try:
            system = newton_system(self.hessian, here)
            is_exact = correction.is_exact
            model = Model(here, system, self.trust.null_step_limit(here), is_exact)
            v, found, is_blocked = step_within_bounds(model, v, self.barrier.inner)
        except np.linalg.LinAlgError as error:
            if error is here.point.run.model_error:
                raise
            raise Stall(str(error)) from error
        if frame.is_implicit:
            # So that v + Zp has the model's slacks to the last digit; see `NullStep`.
            n = here.point.problem.n
            v = np.append(v[:n], (found.direction - frame.from_reduced(found.null_step))[n:])
        no_gradient = np.zeros(v.size)
        deflected = frame.deflected(lambda step: -found.solve(found.curvature * step, None).step)
        return BarrierSubproblem(
            k=k,
            here=here.with_step(deflected, found.duals, is_blocked),
            range_step=v,
            solve=lambda reduced: found.solve(no_gradient, reduced).reduced,
            thresholds=self.thresholds,
            rho=self.penalty.rho,
            norm=self.norm,
            null_step_limit=math.inf,
            times=system.times,
            minimiser=found.null_step,
            rise=model.rise(found),
            exact_cross_term=here.reduce(here.hessian_times(v)) if is_exact else None,
        )


def _lowered(here: BarrierIterate, wanted: float, least: float) -> BarrierIterate | None:
    """The iterate under a new μ, of at least `least` times the strictest tolerance; None if μ stays as it is."""
    barrier = here.point.lowest_barrier(wanted, least, here.duals)
    return None if barrier == here.point.barrier else here.with_barrier(barrier)
