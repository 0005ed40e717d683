"""The step: primal-dual Newton iterations on a model of the barrier problem, which cost no evaluations.

The model is gᵀd + ½pᵀBp − μ Σ log(distances after d), with d = v + Zp. One iteration is the classical
primal-dual step. The minimiser satisfies the same equation, (B + ZᵀΣZ) p = −Zᵀ(∇f_b + Σv), with the z in Σ
taken at the end of the step and not at its start, so it needs no cutting back at a bound.
"""

from dataclasses import dataclass, replace

import numpy as np

from rsqp_bench.arrays import Vector
from rsqp_bench.sqp.barrier.iterate import BarrierIterate
from rsqp_bench.sqp.barrier.primal_dual import PrimalDual
from rsqp_bench.sqp.newton.system import NewtonSolve, NewtonSystem, NullStep


@dataclass(frozen=True)
class ModelStep:
    """d = share·v + Zp, strictly inside the bounds."""

    share: float
    null_step: Vector
    direction: Vector
    duals: Vector
    curvature: Vector
    """The diagonal of Σ in the last Newton system."""
    solve: NewtonSolve
    """That system."""


@dataclass(frozen=True)
class Model:
    """The model at one iterate. `radius` limits the length of Zp. With `is_exact`, it has the cross term pᵀZᵀWv."""

    here: BarrierIterate
    system: NewtonSystem
    radius: float
    is_exact: bool = False

    def minimise(self, v: Vector, iterations: int, *, inside: bool = False) -> ModelStep:
        """Start at d = 0, and take as much of v as the bounds allow. `inside` says that all of it is known to fit."""
        point = self.here.point
        frame = self.here.frame
        system = self.system
        sides = point.problem.sides
        barrier = point.barrier
        settings = self.here.settings
        share = float(inside or not v.any())
        p = np.zeros(system.size)
        d = v * inside
        distances = point.distances + sides.rates(d)
        least = settings.least_dual
        most = settings.greatest_dual
        duals = np.clip(self.here.duals, least * barrier / distances, most * barrier / distances)
        state = PrimalDual(settings, distances, duals, 1.0, 1.0)
        gradient = self._gradient(v)
        shift = 0.0
        shifts = 0
        short_steps = 0
        is_corrected = iterations > 1 and frame.is_implicit
        centrality = settings.rough_centrality if frame.is_implicit and not self.is_exact else settings.centrality
        for left in reversed(range(iterations)):
            curvature = state.curvature(sides)
            rest = (1 - share) * v
            solve, shift = system.factor(curvature, shift)
            target = state.target(barrier) if left > settings.final_steps else barrier
            reduced = system.times(p) + shift * p
            rates = sides.rates(rest)
            dp, state = self._newton_step(solve, state, target, gradient, reduced, rates, is_corrected=is_corrected)
            alpha = state.primal_length
            share = 1 - (1 - alpha) * (1 - share)
            p = p + alpha * dp.reduced
            d = d + alpha * (rest + dp.step)
            if not state.is_finite(d):
                raise np.linalg.LinAlgError("the barrier's Newton step is not finite")
            if share < 1 and alpha < settings.short_step:
                short_steps += 1
            excess = frame.length(d - share * v) / self.radius
            # After a shift, p is judged again only once a full step has let it settle.
            if excess > settings.radius_overrun and shifts < settings.most_shifts and (alpha == 1 or not shifts):
                shift = excess * shift + (excess - 1) * abs(float(p @ system.times(p) / (p @ p)))
                shifts = shifts + 1
            elif short_steps == settings.most_short_steps or state.is_centred(barrier, centrality):
                break
        return ModelStep(share, p, d, state.duals, curvature, solve)

    def minimise_from_outside(self, v: Vector) -> ModelStep | None:
        """The same minimiser, for when iterations that start beside the bounds jam. None if it is out of reach.

        These start at d = v, which may be outside the bounds, with distances that are merely assumed and a high
        barrier, as a method for quadratic programs would. Each closes a share of what the distances are wrong by.
        """
        point = self.here.point
        frame = self.here.frame
        system = self.system
        sides = point.problem.sides
        barrier = point.barrier
        settings = self.here.settings
        p = np.zeros(system.size)
        d = v
        moves = sides.rates(v)
        distances = np.maximum(point.distances, np.abs(moves))
        change = float(np.abs(point.plain_gradient) @ np.abs(v) + self.here.duals @ np.abs(moves))
        target = max(barrier, settings.infeasible_parameter * change / distances.size)
        state = PrimalDual(settings, distances, target / distances)
        errors = point.distances + moves - distances
        shift = 0.0
        short_steps = 0
        gradient = self._gradient(v)
        for _ in range(settings.infeasible_steps):
            curvature = state.curvature(sides)
            solve, shift = system.factor(curvature, shift)
            fraction = settings.infeasible_fraction_to_boundary
            dp, state = self._newton_step(solve, state, target, gradient, system.times(p) + shift * p, errors, fraction)
            alpha = state.primal_length
            p = p + alpha * dp.reduced
            d = d + alpha * dp.step
            errors = (1 - alpha) * errors
            if np.all(np.abs(errors) < state.distances / 2):
                # The true distances are then positive. Without an interior to speak of, no full step would ever come.
                state = replace(state, distances=state.distances + errors)
                errors = 0 * errors
            if errors.any() and alpha < settings.short_step:
                short_steps += 1
            is_too_long = frame.length(d - v) > settings.radius_overrun * self.radius
            if short_steps == settings.most_short_steps or is_too_long or not state.is_finite(d):
                return None
            if state.is_centred(barrier):
                break
            target = state.target(barrier)
        return None if errors.any() else ModelStep(1.0, p, d, state.duals, curvature, solve)

    def _newton_step(
        self,
        solve: NewtonSolve,
        state: PrimalDual,
        target: float,
        gradient: Vector,
        reduced: Vector,
        fixed_rates: Vector,
        fraction: float | None = None,
        is_corrected: bool = True,
    ) -> tuple[NullStep, PrimalDual]:
        """The change in p that aims every distance·z at `target`, and the state after it.

        The distances also change by `fixed_rates`. A step that the bounds cut short gets Gondzio's centrality
        correction, which costs a solve where another step would cost a factorization too.
        """
        sides = self.here.point.problem.sides
        dp = solve(-gradient - sides.gradient((target - state.duals * fixed_rates) / state.distances), -reduced)
        rates = fixed_rates + sides.rates(dp.step)
        plain = state.stepped(rates, target, fraction)
        if not is_corrected or min(plain.primal_length, plain.dual_length) >= state.settings.long_step:
            return dp, plain
        correction = state.centrality_correction(rates, target, plain)
        change = solve(sides.gradient(correction / state.distances), np.zeros(reduced.size))
        corrected_dp = NullStep(dp.reduced - change.reduced, dp.step - change.step)
        corrected = state.stepped(fixed_rates + sides.rates(corrected_dp.step), target + correction, fraction)
        is_longer = corrected.primal_length + corrected.dual_length > plain.primal_length + plain.dual_length
        return (corrected_dp, corrected) if is_longer else (dp, plain)

    def rise(self, step: ModelStep) -> float:
        """The model's change in f_b over a step."""
        point = self.here.point
        p = step.null_step
        ratios = point.problem.sides.rates(step.direction) / point.distances
        curvature = (
            step.direction @ self.here.hessian_times(step.direction) if self.is_exact else p @ self.system.times(p)
        )
        smooth = point.plain_gradient @ step.direction + max(float(curvature), 0.0) / 2
        return float(smooth - point.barrier * np.log1p(ratios).sum())

    def _gradient(self, v: Vector) -> Vector:
        """Jᵀλ changes no step, but takes out the large part of g that a regularised solve would leak into it."""
        gradient = self.here.point.lagrangian_gradient(self.here.multipliers)
        return gradient + self.here.hessian_times(v) if self.is_exact else gradient
