"""The barrier `interior-point`: a method whose points, iterates and subproblems are those of the barrier problem."""

import math
from dataclasses import dataclass, field
from typing import Annotated, Any

import numpy as np
from annotated_types import Ge, Gt, Lt

from rsqp_bench.arrays import Vector, largest
from rsqp_bench.problems.box import Box
from rsqp_bench.registry import register
from rsqp_bench.run import require_finite_start
from rsqp_bench.sqp.barrier.frame import SlackBasis
from rsqp_bench.sqp.barrier.iterate import BarrierIterate, BarrierPoint
from rsqp_bench.sqp.barrier.model import fraction_to_boundary, minimise_from_outside, minimise_model, restoration_step
from rsqp_bench.sqp.barrier.newton import newton_system
from rsqp_bench.sqp.barrier.problem import Slacked
from rsqp_bench.sqp.iterate import Iterate, Point
from rsqp_bench.sqp.method import Method
from rsqp_bench.sqp.options import Fraction, Positive
from rsqp_bench.sqp.penalty import Penalty
from rsqp_bench.sqp.safeguards.units import BasisInUnits
from rsqp_bench.sqp.step import Stall, Step, Subproblem
from rsqp_bench.sqp.traits import traits
from rsqp_bench.status import Status, Stop

_LEAST = 0.01
"""Of the tolerance: the least barrier parameter."""
_STEEPEST, _RELIEF, _DEEPEST = 1e-3, 1e-2, 1e-4
"""The most that the rule lowers it by at once; what a stall lowers it by; and how far below the least that may go."""
_FULL_STEP = 0.5
_BLOCKED, _BACK_OFF = 0.01, 0.8
"""A range step that the bounds cut to this share gives way to restoration; any other keeps clear by this factor."""
_DETOUR = 5.0
"""Restoration aims at no more than this many times the length of the range step that it replaces."""
_NEARLY_FEASIBLE = 0.1
_CLEARANCE, _DESCENT = 0.9, 1.5
"""The share of the way to a bound that a cross term may take, and the penalty's margin over the model's rise."""
_USUAL_GRADIENTS = (1.0, 100.0)
"""The parameter is measured in a unit of f that brings the first ‖g‖∞ into this range."""


@register("barrier", "interior-point")
@dataclass
class InteriorPoint:
    """A primal-dual barrier around the same iteration, after Cervantes, Wächter, Tütüncü and Biegler (2000).

    The start is pushed inside the bounds by `push`. Each step takes up to `inner` Newton iterations on the
    model; 1 is the classical method. The parameter begins at `initial`. Once the error is within `accuracy`
    times it, it falls by `factor` or to the `power`, whichever is lower. Override `parameter` for another rule.
    """

    initial: Positive = 0.01
    accuracy: Positive = 300.0
    factor: Fraction = 0.2
    power: Annotated[float, Gt(1)] = 1.5
    push: Annotated[float, Gt(0), Lt(0.5)] = 0.01
    inner: Annotated[int, Ge(1)] = 25

    def parameter(self, current: float, error: float) -> float:
        """The barrier parameter for the next iteration, given the error in the current barrier problem.

        Both are in a unit of f in which gradients are moderate. The error is infinite while steps are cut short.
        """
        if error > self.accuracy * current:
            return current
        return max(min(self.factor * current, min(current, error) ** self.power), _STEEPEST * current)

    def wrap(self, method: Method) -> Method:
        """The same components, on the barrier problem."""
        for component in method.components.values():
            if expect_bounds := traits(component).expect_bounds:
                expect_bounds()
        components: dict[str, Any] = method.components | {"penalty": _Descending(method.penalty)}
        return _BarrierMethod(**components)


@dataclass
class BarrierSubproblem(Subproblem):
    """Its plain step minimises the model, and `solve` multiplies by (B + ZᵀΣZ)⁻¹."""

    rise: float = 0.0
    """The model's change in φ over the plain step."""

    def step(self, cross_term: Vector | None = None, *, damped: bool = True, probed: bool = False) -> Step:
        plain = super().step()
        if cross_term is None:
            return plain
        point, full = self.here.point, super().step(cross_term, damped=damped, probed=probed)
        assert isinstance(point, BarrierPoint)
        rates, change = point.form.sides.rates, full.direction - plain.direction
        share = fraction_to_boundary(point.distances + rates(plain.direction), rates(change), _CLEARANCE)
        full.null_step = plain.null_step + share * (full.null_step - plain.null_step)
        full.direction, full.damping = plain.direction + share * change, share * (full.damping or 0.0)
        return full


class _Descending:
    """A penalty, raised where the bounds have bent the step so that its own rule no longer gives descent."""

    def __init__(self, penalty: Penalty) -> None:
        self._penalty, self.rho, self.norm = penalty, penalty.rho, traits(penalty).norm
        self.supports_implicit = traits(penalty).supports_implicit

    def weight(self, subproblem: Subproblem, step: Step) -> float:
        assert isinstance(subproblem, BarrierSubproblem)
        weight, decrease = self._penalty.weight(subproblem, step), subproblem.decrease
        rise = max(subproblem.rise, float(subproblem.here.point.g @ step.direction))
        return max(weight, _DESCENT * rise / decrease) if decrease > 0 else weight


@dataclass(frozen=True)
class _BarrierMethod(Method):
    barrier: InteriorPoint
    _unit: list[float] = field(default_factory=list)

    def first_iterate(self, point: Point) -> Iterate:
        run, push = point.run, self.barrier.push
        x = run.problem.x_box.pushed(point.x, push)
        plain = Point(run, x)
        require_finite_start(plain.evidence)
        form = Slacked(run.problem, x, plain.jacobian, run.tolerance, run.constraint_tolerances)
        scales, units = self.scaling.scales(plain), traits(self.scaling).variable_units(plain)
        size = largest(plain.g[form.free] * (1 if units is None else units[form.free])) or 1.0
        self._unit.append(size / np.clip(size, *_USUAL_GRADIENTS))
        rows = np.ones(form.inequalities.size) if scales is None else scales[form.inequalities]
        slacks = Box(*(rows * side for side in form.slack_box)).pushed(rows * plain.c[form.inequalities], push) / rows
        start = BarrierPoint(
            run,
            form,
            np.append(x[form.free], slacks),
            self.barrier.initial * self._unit[0],
            scales,
            (plain.g, plain.jacobian),
        )
        basis = self.basis if units is None else BasisInUnits(self.basis, units[form.free])
        assert start.has_values
        return BarrierIterate(start, SlackBasis(basis, form, rows), None, start.barrier / start.distances)

    def prepared(self, here: Iterate) -> Iterate:
        assert isinstance(here, BarrierIterate)
        point, trace, (unit,) = here.point, here.point.run.trace, self._unit
        scale = max(unit, largest(point.plain_gradient) / _USUAL_GRADIENTS[1])  # Gradients may have grown since.
        complementarity = largest(here.duals * point.distances - point.barrier)
        error = max(here.dual_error / scale, complementarity / scale, largest(point.c))
        # While steps are cut short the model is poor, and a lower parameter would only press them to the bounds.
        is_trusted = bool(trace) and (trace[-1].alpha or 0.0) >= _FULL_STEP
        wanted = unit * self.barrier.parameter(point.barrier / unit, error if is_trusted else math.inf)
        if not 0 <= wanted < math.inf:
            raise ValueError(f"the barrier parameter must be finite and not negative, but its rule gave {wanted}")
        if wanted == point.barrier:
            return here
        return self._lowered(here, wanted) or here

    def relieved(self, here: Iterate) -> Iterate | None:
        assert isinstance(here, BarrierIterate)
        if not here.point.evidence.is_feasible(here.point.run.tolerance):
            return None
        if here.point.run.accepts(here.point.evidence):
            raise Stop(Status.CONVERGED, "the optimality test is met", here.point.evidence.x)
        return self._lowered(here, _RELIEF * here.point.barrier, _DEEPEST)

    def _lowered(self, here: BarrierIterate, wanted: float, depth: float = 1.0) -> Iterate | None:
        current = here.point.barrier
        barrier = max(wanted, min(depth * _LEAST * here.point.run.strictest_tolerance, current))
        return None if barrier == current else here.with_barrier(barrier)

    def subproblem(self, k: int, here: Iterate) -> Subproblem:
        assert isinstance(here, BarrierIterate)
        point, frame, inner = here.point, here.frame, self.barrier.inner
        frame.deflection = None
        free = super().subproblem(k, here)
        v, radius = free.range_step, free.null_step_limit
        try:
            system = newton_system(self.hessian, here)
            found = minimise_model(here, system, v, radius, inner)
            if inner > 1 and found.share < 1:
                found = minimise_from_outside(here, system, v, radius) or found
            if inner > 1 and _BLOCKED <= found.share < 1:
                v = _BACK_OFF * found.share * v
                found = minimise_model(here, system, v, radius, inner)
            if found.share < (1.0 if inner > 1 else _BLOCKED):
                is_feasible = point.infeasibility <= _NEARLY_FEASIBLE * point.run.tolerance
                reach = min(math.sqrt(point.form.n) + frame.length(point.x), _DETOUR * frame.length(v) or math.inf)
                v = np.zeros(v.size) if is_feasible else restoration_step(here, reach)
                found = minimise_model(here, system, v, radius, inner, inside=True)
        except np.linalg.LinAlgError as error:
            if error is point.run.model_error:
                raise
            raise Stall(str(error)) from error
        here.adopt(found.duals)
        nothing, p = np.zeros(v.size), found.null_step
        frame.deflection = lambda step: -frame.from_reduced(found.solve(found.sigma * step, 0 * p))
        ratios = point.form.sides.rates(found.direction) / point.distances
        rise = point.plain_gradient @ found.direction + p @ system.times(p) / 2 - point.barrier * np.log1p(ratios).sum()
        changes: dict[str, Any] = {
            "range_step": found.share * v,
            "solve": lambda w: found.solve(nothing, w),
            "null_step_limit": math.inf,
        }
        subproblem = BarrierSubproblem(**vars(free) | changes, rise=float(rise))
        subproblem.plain_null_step = p
        return subproblem
