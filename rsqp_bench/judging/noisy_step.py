"""The test under noise: no step may gain more than the noise in f and in its slopes could explain."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rsqp_bench.arrays import largest
from rsqp_bench.judging import settings
from rsqp_bench.judging.findings import Fault
from rsqp_bench.judging.matrix.conditions import improvement_fault
from rsqp_bench.judging.noisy_model import BEYOND_DOUBT, NoisyModel
from rsqp_bench.judging.valley import gain_along_valley

_ABOVE_NOISE = 20.0
"""Δ may be so many times the noise floor."""
_WORST_CASE = 10.0
"""Along a direction that is too flat to measure, the noise floor is a worst case. So it may be this much larger."""
_NEAR_NOISE = 1000.0
"""Where the least f is near 0, the noise floor may be so many times the noise in the values."""
_LOST_IN_NOISE = 100.0
"""An f within so many times that noise is near 0."""
_MOST_HIDDEN = 0.05
"""Of any other f: the most that the noise floor may be."""
_STEPS_IN_A_RANGE = 10.0
_DISTANT = 100.0
_COARSE = 1e-3
"""A variable's range is its way so far, or so many steps. A reach and a step beyond these shares of it mislead."""
_DOUBTFUL = 0.1
"""Of the gradient: multipliers that make the errors in J larger than this prove nothing."""


@dataclass(frozen=True)
class NoisyStep:
    """The question at one feasible point, for the step that minimises the model."""

    model: NoisyModel
    tolerance: float

    @property
    def fault(self) -> Fault | None:
        """None if the point is as good as the noise can show, and the noise is small enough to show that."""
        model = self.model
        if not model.reduction <= self._limit:
            longest = int(np.abs(model.solution.step).argmax())
            return improvement_fault(model.reduction, self._limit, model.point.problem.name_of(longest))
        if self._has_doubtful_multipliers:
            return Fault(5, "differences cannot resolve the solution: the active constraints are nearly dependent here")
        if self.is_too_noisy:
            error = f"the objective is noisy or too flat, and may be {model.noise_floor:.2g} from its optimum"
            return Fault(5, f"differences cannot resolve the solution: {error}; make the model more exact")
        return self._fault_along_valley

    @cached_property
    def _fault_along_valley(self) -> Fault | None:
        """There truncation can spoil the slope and the curvature of the floor, so values alone decide."""
        model = self.model
        point = model.point
        values, _, directions = model.curvatures
        of_noise = _ABOVE_NOISE * settings.NOISE_MARGIN * model.lagrangian_noise
        limit = max(max(settings.LOUDEST, self.tolerance) * abs(point.f), of_noise)
        if abs(point.f) <= max(limit, self._negligible_f):
            return None
        own = np.maximum(np.abs(point.x - point.problem.x0), _STEPS_IN_A_RANGE * model.stencil.steps)
        is_distant = (model.reach > _DISTANT * own) & (model.stencil.steps > _COARSE * own)
        moves = directions * model.reach[:, np.newaxis]
        ranges = np.where(is_distant, own, model.reach)[:, np.newaxis]
        moves /= np.linalg.norm(moves / ranges, axis=0)
        found = gain_along_valley(model.rise_within_limits, values, moves, limit, model.noise_floor > limit)
        if found is None:
            return None
        return improvement_fault(found[0], limit, point.problem.name_of(int(np.abs(found[1] / model.reach).argmax())))

    @property
    def is_too_noisy(self) -> bool:
        """Whether all that is left to gain is below the noise floor, and that is too high for a verdict."""
        model = self.model
        if not model.reduction <= model.noise_floor:
            return False
        in_values = settings.NOISE_MARGIN * model.lagrangian_noise
        if not in_values <= settings.LOUDEST * self._size_of_f:
            return True
        # Where the start is far away, F is far above |f|. That must not excuse slopes which hide a long valley.
        of_f = _WORST_CASE * settings.LOUDEST * min(self._size_of_f, abs(model.point.f))
        near_zero = max(_NEAR_NOISE * in_values, self.tolerance * max(self._size_of_f, self._variation))
        if not self._is_near_zero:
            near_zero = min(near_zero, _MOST_HIDDEN * abs(model.point.f))
        return not model.hidden_gain <= max(of_f, min(near_zero, _WORST_CASE * settings.LOUDEST * self._size_of_f))

    @property
    def _is_near_zero(self) -> bool:
        """Whether f is negligible, or lost in the noise."""
        in_noise = _LOST_IN_NOISE * settings.NOISE_MARGIN * self.model.lagrangian_noise
        return abs(self.model.point.f) <= max(in_noise, self._negligible_f)

    @property
    def _negligible_f(self) -> float:
        """The tolerance, or that share of a small V. After a far start or a priced slack, any f is small beside V."""
        return self.tolerance * min(self._variation, 1.0)

    @property
    def accuracy(self) -> float:
        """√(Δ/F), with Δ no lower than the noise floor. It estimates the relative error in x."""
        return (
            math.sqrt(max(self.model.noise_floor, self.model.reduction) / self._size_of_f)
            if self._size_of_f
            else math.inf
        )

    @property
    def _limit(self) -> float:
        """No solver can steer at the noise floor, so Δ may be higher, within what condition 5 always allows."""
        model = self.model
        size = self._size_of_f if self._is_near_zero else min(self._size_of_f, abs(model.point.f))
        usual = settings.RELATIVE * self.tolerance * size
        return max(model.noise_floor, min(_ABOVE_NOISE * model.noise_floor, usual))

    @cached_property
    def _size_of_f(self) -> float:
        """F."""
        model = self.model
        magnitude = abs(model.point.f)
        modelled_change = np.abs(model.gradient).sum() + largest(model.hessian)
        variation = max(self._variation, min(magnitude, modelled_change))
        return float(min(variation, max(magnitude, variation / settings.RELATIVE)))

    @property
    def _variation(self) -> float:
        """V, up to the real change in f: a distant origin inflates the spans. A start at a minimum of 0 shows none."""
        model = self.model
        sizes = model.sizes
        change = abs(model.point.f - sizes.start.f)
        is_start_at_zero = max(change, abs(model.point.f)) <= BEYOND_DOUBT * model.lagrangian_noise
        return sizes.unfinished_variation if is_start_at_zero else min(sizes.unfinished_variation, change)

    @property
    def _has_doubtful_multipliers(self) -> bool:
        """Huge ones on nearly dependent constraints can balance any gradient with the errors in J alone."""
        model = self.model
        multipliers = model.solution.multipliers[model.reach.size :]
        errors = np.abs(multipliers) @ model.stencil.errors[1:] * model.reach
        return largest(errors) > _DOUBTFUL * max(largest(model.gradient), self._size_of_f)
