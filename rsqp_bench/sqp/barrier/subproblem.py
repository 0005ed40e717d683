"""The subproblem of one iteration under the barrier, and the search for a step that the bounds allow."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rsqp_bench.arrays import Vector, norm2
from rsqp_bench.linalg.scaling import is_small
from rsqp_bench.sqp.barrier.iterate import BarrierIterate
from rsqp_bench.sqp.barrier.model import Model, ModelStep
from rsqp_bench.sqp.barrier.primal_dual import fraction_to_boundary
from rsqp_bench.sqp.barrier.restoration import restoration_step
from rsqp_bench.sqp.step import Step, Subproblem


@dataclass
class BarrierSubproblem(Subproblem):
    """Its plain step minimises the model, and `solve` multiplies by (B + ZᵀΣZ)⁻¹."""

    here: BarrierIterate
    minimiser: Vector
    """The model's null step."""
    rise: float
    """The model's change in f_b over the plain step."""
    exact_cross_term: Vector | None
    """ZᵀWv, if the model has it."""

    @cached_property
    def plain_null_step(self) -> Vector:
        return self.minimiser

    def step(self, cross_term: Vector | None = None, *, damped: bool = True, probed: bool = False) -> Step:
        plain = super().step()
        if cross_term is None:
            return plain
        point = self.here.point
        full = super().step(cross_term, damped=damped, probed=probed)
        rates = point.problem.sides.rates
        change = full.direction - plain.direction
        room = point.distances + rates(plain.direction)
        share = fraction_to_boundary(room, rates(change), self.here.settings.cross_term_fraction_to_boundary)
        null_step = plain.null_step + share * (full.null_step - plain.null_step)
        return Step(null_step, plain.direction + share * change, cross_term, share * (full.damping or 0.0), probed)

    def exact_step(self) -> Step:
        """The model has the cross term already. Added afterwards, it would be cut back at the active bounds."""
        plain = self.step()
        return Step(plain.null_step, plain.direction, self.exact_cross_term, 1.0, is_exact=True)

    def least_weight(self, step: Step) -> float:
        """The bounds can turn a step so that the penalty's own rule no longer gives descent."""
        rise = max(self.rise, float(self.here.point.g @ step.direction))
        return self.here.settings.penalty_margin * rise / self.decrease if self.decrease > 0 else -math.inf


def step_within_bounds(model: Model, v: Vector, iterations: int) -> tuple[Vector, ModelStep, bool]:
    """The range step that is taken, the model's minimiser for it, and whether the bounds blocked v.

    If the bounds block v, these are tried in turn: the model from outside, the part of v that fits, and restoration.
    """
    is_classical = iterations == 1
    settings = model.here.settings
    if model.is_exact and not is_classical and not is_small(model.here.point.jacobian):
        # Here a factorization costs as much as an evaluation, so more of them pay only when the bounds jam the step.
        found = model.minimise(v, 1)
        if found.share >= settings.classical_share:
            return found.share * v, found, found.share < settings.ample_share and not is_nearly_feasible(model.here)
    found = model.minimise(v, iterations)
    if found.share >= settings.ample_share:
        return found.share * v, found, False
    if not is_classical:
        found = model.minimise_from_outside(v) or found
    is_blocked = found.share < 1
    if settings.least_share <= found.share < 1 and not is_classical:
        v = settings.back_off * found.share * v
        found = model.minimise(v, iterations)
    if found.share < (settings.least_share if is_classical else settings.ample_share):
        v = _restored(model.here, v)
        found = model.minimise(v, iterations, inside=True)
    return found.share * v, found, is_blocked and not is_nearly_feasible(model.here)


def is_nearly_feasible(here: BarrierIterate) -> bool:
    return here.point.infeasibility <= here.settings.nearly_feasible * here.point.run.tolerance


def _restored(here: BarrierIterate, v: Vector) -> Vector:
    point = here.point
    length = here.frame.length
    settings = here.settings
    if is_nearly_feasible(here):
        return np.zeros(v.size)
    widest = math.sqrt(point.problem.n) + length(point.x)
    radius = min(widest, settings.restoration_detour * length(v) or math.inf)
    step = restoration_step(point, radius)
    if radius < widest and norm2(point.c + point.jacobian @ step) > settings.slow_restoration * norm2(point.c):
        return restoration_step(point, min(widest, settings.long_detour * radius))
    return step
