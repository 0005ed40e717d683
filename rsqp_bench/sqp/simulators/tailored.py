"""The components of `reversed-tailored`. None has a constant with a unit, and each spares linearizations."""

import math
from dataclasses import dataclass, field
from typing import Annotated, Literal

import numpy as np
from annotated_types import Ge, Gt

from rsqp_bench.arrays import Vector, finite, largest
from rsqp_bench.linalg.box_qp import CompactMatrix
from rsqp_bench.linalg.qp import convexified
from rsqp_bench.problems.simulators.field import has_many_controls
from rsqp_bench.registry import register
from rsqp_bench.sqp.iterate import Iterate, Point
from rsqp_bench.sqp.large.limited_memory import Pairs
from rsqp_bench.sqp.merit import Merit
from rsqp_bench.sqp.options import Count, Fraction, Positive
from rsqp_bench.sqp.safeguards.hessian import DampedBfgs
from rsqp_bench.sqp.simulators.iterate import SimulatorIterate
from rsqp_bench.sqp.simulators.memory import FieldMemory
from rsqp_bench.sqp.slots.line_search import Armijo, Move
from rsqp_bench.sqp.step import Stall, Step, Subproblem

_LEAST_CURVATURE = 1e-6
"""Beside the diagonal: the least eigenvalue of a measured B."""
_FARTHEST = 30.0
"""Where f is nearly linear in a control, B lets a step move it by about so many times its size."""
_CONTRACTION = 0.6
"""A correction must be at most this share of the step or the correction before it. Beyond a fold, none is."""
_NOISE = 1e-9
"""Beside the states: a correction this short is taken for rounding error."""
_SHORTEST = 1e-6
_TOKEN_WEIGHT = 1e-100
"""Where f does not depend on the equations that are violated, any penalty above 0 makes their step a descent."""


@register("hessian", "measured")
@dataclass
class Measured(DampedBfgs):
    """On a simulator, ZᵀWZ by second differences of its values now and then, with damped BFGS in between.

    A measurement takes a solve for each control and no linearization. With many controls it measures only a diagonal,
    from which L-BFGS starts. On any other problem this is `damped-bfgs`.
    """

    every: Annotated[int, Ge(1)] = 4
    """B is measured again after so many iterations."""
    drift: Positive = 0.9
    """It is also measured again once the states have moved by this share of their length."""
    pairs: Pairs = 40
    """How many secant pairs L-BFGS keeps."""
    _memory: FieldMemory | None = field(default=None, init=False)
    _measured_at: Vector | None = field(default=None, init=False)
    _last: Iterate | None = field(default=None, init=False)
    _age: int = field(default=0, init=False)

    def compact(self, here: Iterate) -> CompactMatrix | None:
        """B, if this is a simulator with many controls."""
        if not (isinstance(here, SimulatorIterate) and has_many_controls(here.point.run.problem)):
            return None
        if self._memory is None:
            self._memory = FieldMemory(self.pairs)
        return self._memory.matrix(here)

    def update(self, s: Vector, y: Vector) -> bool:
        return super().update(s, y) if self._memory is None else self._memory.update(s, y)

    def solve(self, here: Iterate, vector: Vector) -> Vector:
        if (compact := self.compact(here)) is not None:
            return np.asarray(compact.solve(vector[np.newaxis], True)[0])
        if isinstance(here, SimulatorIterate) and (self._last is None or here.frame is not self._last.frame):
            self._last = here
            self._age = self._age + 1
            x = here.point.x
            length = here.frame.state_length
            has_moved = self._measured_at is None or length(x - self._measured_at) > self.drift * length(x)
            if has_moved or self._age >= self.every:
                self._measure(here)
        return super().solve(here, vector)

    def _measure(self, here: SimulatorIterate) -> None:
        frame = here.frame
        problem = here.point.run.problem
        jacobian = frame.jacobian
        rtol = frame.basis.rtol
        z = jacobian.null_space(rtol)
        sizes = jacobian.control_sizes(z, problem.x0, problem.x_box)
        hessian = np.tensordot(
            here.weights, jacobian.reduced_hessians(z, sizes, problem.x_box, frame.is_direct, rtol), 1
        )
        if finite(hessian):
            slopes = np.abs(jacobian.point.gradients[0] @ z) * sizes
            # A price, such as a slack's, says nothing of the other controls' curvature.
            steepest = largest(slopes[hessian.diagonal() != 0]) or largest(slopes)
            least = _LEAST_CURVATURE * steepest / sizes**2
            convex = convexified(hessian, least, _LEAST_CURVATURE)
            convex += np.diag(np.maximum(slopes / _FARTHEST / sizes**2 - convex.diagonal(), 0.0))
            self._adopt(convex)
        self._measured_at = here.point.x
        self._age = 0


@register("trust", "states-first")
@dataclass(frozen=True)
class StatesFirst:
    """On a simulator, only the states move while they are far from a steady state, where gradients mislead."""

    share: Positive = 0.1
    """The controls wait while the range step is longer than this share of the states."""

    def range_step(self, here: Iterate) -> Vector:
        return here.frame.range_step(here.point.c)

    def null_step_limit(self, here: Iterate) -> float:
        length = here.frame.state_length
        is_far = isinstance(here, SimulatorIterate) and length(self.range_step(here)) > self.share * length(
            here.point.x
        )
        return 0.0 if is_far else math.inf

    def adapt(self, subproblem: Subproblem, step: Step, alpha: float) -> None:
        """There is nothing to learn."""


@register("penalty", "relative")
@dataclass
class Relative:
    """Rule (2.37) or (2.35) with a relative margin, and free to fall by half, so that no unit matters."""

    rule: Literal["multiplier-free", "multiplier"] = "multiplier-free"
    """What μ must cover: the rise in f along the range step (2.37), or ‖λ‖∞ (2.35)."""
    factor: Annotated[float, Gt(1)] = 2.0
    """The penalty is this many times what it must cover."""
    _weight: float = field(default=0.0, init=False)

    @property
    def rho(self) -> float:
        """The margin."""
        return self._weight * (1 - 1 / self.factor) / 2

    def weight(self, subproblem: Subproblem, step: Step) -> float:
        here = subproblem.here
        v = subproblem.range_step
        needed = 0.0
        if subproblem.decrease > 0:
            # A fit that starts at its data has g = 0, yet f must rise.
            rise = np.nan_to_num(here.point.moved(v).f - here.point.f, posinf=0.0)
            needed = max(abs(float(here.point.g @ v)), float(rise)) / subproblem.decrease
        if self.rule == "multiplier":
            needed = max(needed, largest(here.multipliers))
        self._weight = max(self.factor * needed, self._weight / 2)
        return self._weight or _TOKEN_WEIGHT


@register("line_search", "chord")
@dataclass
class Chord(Armijo):
    """Correct every trial point with the factors in hand, and refuse one at which the corrections do not contract.

    That keeps a simulator away from controls that have no steady state, at no cost in linearizations.
    """

    corrections: Annotated[Count, Ge(1)] = 4
    """The most corrections of one trial point, at one solve each."""
    settled: Fraction = 0.03
    """Corrections stop when one is shorter than this share of the step."""

    def search(self, merit: Merit) -> Move:
        alpha = 1.0
        step = merit.step
        # While only the states move, contraction is Deuflhard's test of progress, and f has no say.
        is_simulating = merit.subproblem.null_step_limit == 0
        while alpha > _SHORTEST:
            point = self._corrected(merit, alpha)
            cut = self.tau_prime
            if point is not None and (is_simulating or merit.decreases(point, alpha, self.eta)):
                if point.has_derivatives:
                    return Move(point, alpha)
            elif point is not None:
                cut = min(max(merit.parabola_minimum(point, alpha) / alpha, self.tau), self.tau_prime)
            alpha *= cut
        if is_simulating or not step.null_step.any():
            raise Stall("Newton's method finds no steady state for these controls")
        raise Stall("the line search found no decrease")

    def _corrected(self, merit: Merit, alpha: float) -> Point | None:
        """The trial point, brought towards c = (1 − α)·c₀; None if that does not converge."""
        origin = merit.origin
        frame = merit.subproblem.here.frame
        point = self._trial(merit, alpha)
        noise = _NOISE * frame.state_length(origin.x)
        whole = alpha * frame.state_length(merit.step.direction)
        # Controls can act at second order alone, and then a short step has a longer correction.
        last = max(whole, self.settled * frame.state_length(origin.x))
        for _ in range(self.corrections):
            if not point.has_values:
                return None
            correction = merit.correction(point, alpha)
            if not (length := frame.state_length(correction)) <= max(_CONTRACTION * last, noise):
                return None
            point = point.moved(correction)
            last = length
            if length <= max(self.settled * whole, noise):
                break
        return point if point.has_values else None
