"""The test under noise: no step may gain more than the noise in f and in its slopes could explain.

The step minimises a quadratic model, whose curvature comes from second differences along the active constraints.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy

from rsqp_bench.arrays import TINY, Matrix, Vector, largest, norm2
from rsqp_bench.judging import settings
from rsqp_bench.judging.evidence import Evidence
from rsqp_bench.judging.findings import Fault
from rsqp_bench.judging.matrix.conditions import improvement_fault
from rsqp_bench.judging.sizes import Sizes
from rsqp_bench.judging.valley import gain_along_valley
from rsqp_bench.linalg.qp import QpSolution, solve_qp
from rsqp_bench.problems.black_box.stencil import Stencil
from rsqp_bench.problems.failure_codes import without_failure_codes
from rsqp_bench.problems.probes import Guarded, second_differences_from_slope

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
_MOST_MEASURED = 20
"""Up to so many free directions, curvature is measured. Beyond that, only slopes count."""
_FLATTEST = 1e-7
"""Beside the change in f over the reaches: the curvature of a direction in which none could be measured."""
_ACROSS = settings.LOUDEST**0.5
"""Of that along the axes: the curvature across the active constraints, which was not measured."""
_DEPENDENT = 1e-4
"""Active constraints whose normals are this nearly dependent hold one direction fewer."""
_NOISY_VALUES = 3.0
"""A second difference has the noise of so many values."""
_AMPLE = 1e9
"""Times the noise: a second difference that needs no longer step. One that is longer would blur the others."""
_THIRD_ORDER = 10.0
"""Its truncation error is its step, over so many reaches, times the largest second difference."""
_BEYOND_DOUBT = 3.0
"""What exceeds so many times its error is real."""
_NEARLY_FEASIBLE = 10.0
"""Times a violation beside its constraint's terms: how far that may turn the constraint's normal."""
_DOUBLINGS = 10.0
"""Times the move that doubles f: the most that a reach may be, unless the variable itself is larger."""
_STEPS_IN_A_RANGE = 10.0
_DISTANT = 100.0
_COARSE = 1e-3
"""A variable's range is its way so far, or so many steps. A reach and a step beyond these shares of it mislead."""
_DOUBTFUL = 0.1
"""Of the gradient: multipliers that make the errors in J larger than this prove nothing."""


class Curvatures(NamedTuple):
    """Of the Lagrangian, along the active constraints."""

    values: Vector
    errors: Vector
    directions: Matrix
    """A column for each, with unit length in the reaches."""


@dataclass(frozen=True)
class NoisyStep:
    """The question at one feasible point. It works in variables that are divided by their reaches."""

    sizes: Sizes
    stencil: Stencil
    """For all of (f, c)."""
    noise: Vector
    noise_from_inputs: Matrix
    """The further noise that each rounded input makes, as a column."""
    tolerance: float

    @property
    def fault(self) -> Fault | None:
        """None if the point is as good as the noise can show, and the noise is small enough to show that."""
        if not self.reduction <= self._limit:
            longest = int(np.abs(self._solution.step).argmax())
            return improvement_fault(self.reduction, self._limit, self._point.problem.name_of(longest))
        if self._has_doubtful_multipliers:
            return Fault(5, "differences cannot resolve the solution: the active constraints are nearly dependent here")
        if self.is_too_noisy:
            error = f"the objective is noisy or too flat, and may be {self.noise_floor:.2g} from its optimum"
            return Fault(5, f"differences cannot resolve the solution: {error}; make the model more exact")
        return self._fault_along_valley

    @cached_property
    def _fault_along_valley(self) -> Fault | None:
        """There truncation can spoil the slope and the curvature of the floor, so values alone decide."""
        point = self._point
        values, _, directions = self._curvatures
        of_noise = _ABOVE_NOISE * settings.NOISE_MARGIN * self._lagrangian_noise
        limit = max(max(settings.LOUDEST, self.tolerance) * abs(point.f), of_noise)
        if abs(point.f) <= max(limit, self._negligible_f):
            return None
        own = np.maximum(np.abs(point.x - point.problem.x0), _STEPS_IN_A_RANGE * self.stencil.steps)
        is_distant = (self._reach > _DISTANT * own) & (self.stencil.steps > _COARSE * own)
        moves = directions * self._reach[:, np.newaxis]
        ranges = np.where(is_distant, own, self._reach)[:, np.newaxis]
        moves /= np.linalg.norm(moves / ranges, axis=0)
        found = gain_along_valley(self._rise_within_limits, values, moves, limit, self.noise_floor > limit)
        if found is None:
            return None
        return improvement_fault(found[0], limit, point.problem.name_of(int(np.abs(found[1] / self._reach).argmax())))

    def _rise_within_limits(self, move: Vector) -> float:
        """Of the Lagrangian; NaN where a constraint that has no multiplier is violated more."""
        point = self._point
        values = self._values_after(move)
        is_worse = point.problem.c_box.violations(values[1:]) > point.violations[move.size :]
        if np.any(is_worse & (self._weights[1:] == 0)):
            return math.nan
        return float(self._weights @ (values - np.append(point.f, point.c)))

    def _values_after(self, move: Vector) -> Vector:
        point = self._point
        rows = Guarded(point.problem).many_values([point.problem.x_box.nearest(point.x + move)])
        return np.asarray(without_failure_codes(rows, np.append(point.f, point.c))[0])

    @property
    def is_too_noisy(self) -> bool:
        """Whether all that is left to gain is below the noise floor, and that is too high for a verdict."""
        if not self.reduction <= self.noise_floor:
            return False
        in_values = settings.NOISE_MARGIN * self._lagrangian_noise
        if not in_values <= settings.LOUDEST * self._size_of_f:
            return True
        # Where the start is far away, F is far above |f|. That must not excuse slopes which hide a long valley.
        of_f = _WORST_CASE * settings.LOUDEST * min(self._size_of_f, abs(self._point.f))
        near_zero = max(_NEAR_NOISE * in_values, self.tolerance * max(self._size_of_f, self._variation))
        if not self._is_near_zero:
            near_zero = min(near_zero, _MOST_HIDDEN * abs(self._point.f))
        return not self._hidden_gain <= max(of_f, min(near_zero, _WORST_CASE * settings.LOUDEST * self._size_of_f))

    @property
    def _is_near_zero(self) -> bool:
        """Whether f is negligible, or lost in the noise."""
        in_noise = _LOST_IN_NOISE * settings.NOISE_MARGIN * self._lagrangian_noise
        return abs(self._point.f) <= max(in_noise, self._negligible_f)

    @property
    def _negligible_f(self) -> float:
        """The tolerance, or that share of a small V. After a far start or a priced slack, any f is small beside V."""
        return self.tolerance * min(self._variation, 1.0)

    @property
    def _hidden_gain(self) -> float:
        """The noise floor. With too many directions to measure, one is taken to be flat, and the rest as the axes."""
        if self._curvatures.values.size <= _MOST_MEASURED:
            return self.noise_floor
        errors = np.abs(self._weights) @ self.stencil.errors * self._reach
        doubts = 4 * errors * self._reach / (self.stencil.steps + TINY)
        curvatures = np.maximum(np.abs(self._weights @ self.stencil.curvatures) * self._reach**2 - doubts, TINY)
        gains = np.minimum(errors, errors**2 / (2 * curvatures)).sum() + largest(errors)
        return min(self.noise_floor, settings.NOISE_MARGIN * (self._lagrangian_noise + float(gains)))

    @cached_property
    def reduction(self) -> float:
        """Δ, with what it would cost to remove the violations that noise does not explain."""
        point = self._point
        step = self._solution.step
        multipliers = self._solution.multipliers[point.x.size :]
        violations = point.unexplained_violations[point.x.size :]
        return float(-self._gradient @ step - step @ self._hessian @ step / 2 + np.abs(multipliers) @ violations)

    @cached_property
    def noise_floor(self) -> float:
        """What the noise in the values, and the errors in the slopes, could make Δ seem."""
        curvatures = self._curvatures
        gradient_errors = np.abs(self._weights) @ self.stencil.errors * self._reach
        slope_errors = np.linalg.norm(gradient_errors * curvatures.directions.T, axis=1)
        least_curvatures = np.maximum(np.abs(curvatures.values) - curvatures.errors, TINY)
        reductions = np.minimum(slope_errors, slope_errors**2 / (2 * least_curvatures))
        return settings.NOISE_MARGIN * (self._lagrangian_noise + float(reductions.sum()))

    @property
    def accuracy(self) -> float:
        """√(Δ/F), with Δ no lower than the noise floor. It estimates the relative error in x."""
        return math.sqrt(max(self.noise_floor, self.reduction) / self._size_of_f) if self._size_of_f else math.inf

    @property
    def is_saddle(self) -> bool:
        """Whether the least curvature is negative. Truncation can make it seem so, and two more values settle that."""
        values, errors, directions = self._curvatures
        if not np.any(values < -_BEYOND_DOUBT * errors - settings.LOUDEST * largest(values)):
            return False
        move = directions[:, values.argmin()] * self._reach
        move /= largest(move / (2 * self.stencil.steps + TINY))
        bend = self._rise_within_limits(move) + self._rise_within_limits(-move)
        return bool(bend < -settings.NOISE_MARGIN * _NOISY_VALUES * self._lagrangian_noise)

    @property
    def _limit(self) -> float:
        """No solver can steer at the noise floor, so Δ may be higher, within what condition 5 always allows."""
        size = self._size_of_f if self._is_near_zero else min(self._size_of_f, abs(self._point.f))
        usual = settings.RELATIVE * self.tolerance * size
        return max(self.noise_floor, min(_ABOVE_NOISE * self.noise_floor, usual))

    @cached_property
    def _size_of_f(self) -> float:
        """F."""
        magnitude = abs(self._point.f)
        modelled_change = np.abs(self._gradient).sum() + largest(self._hessian)
        variation = max(self._variation, min(magnitude, modelled_change))
        return float(min(variation, max(magnitude, variation / settings.RELATIVE)))

    @property
    def _variation(self) -> float:
        """V, up to the real change in f: a distant origin inflates the spans. A start at a minimum of 0 shows none."""
        sizes = self.sizes
        change = abs(self._point.f - sizes.start.f)
        is_start_at_zero = max(change, abs(self._point.f)) <= _BEYOND_DOUBT * self._lagrangian_noise
        return sizes.unfinished_variation if is_start_at_zero else min(sizes.unfinished_variation, change)

    @property
    def _point(self) -> Evidence:
        return self.sizes.point

    @cached_property
    def _reach(self) -> Vector:
        """A variable that started at 0 has a vast reach where its slope vanishes. Its curvature shows a real one."""
        sizes = self.sizes
        curvatures = np.abs(np.nan_to_num(self.stencil.curvatures[0]))
        is_curved = curvatures * self.stencil.steps**2 > _BEYOND_DOUBT * _NOISY_VALUES * self.noise[0]
        doubling = np.sqrt(abs(self._point.f) / np.where(is_curved, curvatures, 1.0))
        own = np.maximum(np.maximum(np.abs(self._point.x), sizes.span), sizes.start.typical_sizes)
        return np.minimum(sizes.joint_reach, np.where(is_curved, np.maximum(own, _DOUBLINGS * doubling), np.inf))

    @cached_property
    def _gradient(self) -> Vector:
        return self._point.g * self._reach

    @cached_property
    def _jacobian(self) -> Matrix:
        """Without the rows that the equalities imply. The errors of differences would make those seem independent."""
        jacobian: Matrix = self._point.matrix.toarray()
        is_equality = self._point.problem.c_box.is_fixed
        rows = jacobian * self.stencil.steps
        lengths = np.linalg.norm(rows, axis=1) + TINY
        rows = rows / lengths[:, np.newaxis]
        errors = np.linalg.norm(self.stencil.errors[1:] * self.stencil.steps, axis=1) / lengths
        # A row that others imply only where they hold differs from them by as much as they are violated.
        violations = self._point.violations[self._reach.size :]
        errors = errors + _NEARLY_FEASIBLE * violations / (np.abs(jacobian) @ self._reach + TINY)
        kept: list[int] = []
        for i in np.lexsort((errors, ~is_equality)).tolist():
            if kept:
                weights = np.linalg.lstsq(rows[kept].T, rows[i])[0]
                error = errors[i] + np.abs(weights) @ errors[kept]
                if norm2(rows[i] - weights @ rows[kept]) <= _BEYOND_DOUBT * error + settings.DIFFERENCED:
                    jacobian[i] = 0.0
                    continue
            if is_equality[i]:
                kept.append(i)
        return jacobian

    @property
    def _has_doubtful_multipliers(self) -> bool:
        """Huge ones on nearly dependent constraints can balance any gradient with the errors in J alone."""
        multipliers = self._solution.multipliers[self._reach.size :]
        errors = np.abs(multipliers) @ self.stencil.errors[1:] * self._reach
        return largest(errors) > _DOUBTFUL * max(largest(self._gradient), self._size_of_f)

    def _minimised(self, hessian: Matrix) -> QpSolution:
        """Within the bounds, the linearised constraints and the reaches."""
        n = self._reach.size
        distances = np.maximum(self._point.distances, 0.0) * ~self._point.is_fixed
        distances[:, :n] = np.minimum(distances[:, :n] / self._reach, 1.0)
        rows = np.vstack([np.eye(n), self._jacobian * self._reach])
        return solve_qp(hessian, self._gradient, rows, -distances[0], distances[1])

    @cached_property
    def _flattest(self) -> Vector:
        """For each variable. A price that a bound holds back counts only for its own."""
        slopes = np.abs(self._gradient)
        faced = np.where(self._gradient > 0, *self._point.distances[:, : slopes.size])
        shared = max(self.sizes.unfinished_variation, largest(slopes * np.clip(faced / self._reach, 0.0, 1.0)))
        return _FLATTEST * np.maximum(shared or largest(slopes) or 1.0, slopes)

    def _along_axes(self, weights: Vector) -> Matrix:
        """The diagonal of the Hessian of this combination of f and c, made positive."""
        curvatures = np.abs(weights @ self.stencil.curvatures) * self._reach**2
        return np.diag(np.maximum(curvatures, np.maximum(self._flattest, _FLATTEST * largest(curvatures))))

    @cached_property
    def _first_step(self) -> QpSolution:
        """With the curvatures along the axes alone. It shows which constraints are active."""
        rough = self._minimised(self._along_axes(np.append(1.0, np.zeros(self._point.c.size))))
        return self._minimised(self._along_axes(np.append(1.0, rough.multipliers[self._reach.size :])))

    @cached_property
    def _weights(self) -> Vector:
        """Of f and of each constraint, in the Lagrangian."""
        return np.append(1.0, self._first_step.multipliers[self._reach.size :])

    @cached_property
    def _lagrangian_noise(self) -> float:
        """What a rounded input does to f and to the constraints cancels at a solution."""
        independent = self._weights * self.noise
        return math.hypot(norm2(independent), norm2(self._weights @ self.noise_from_inputs))

    @cached_property
    def _curvatures(self) -> Curvatures:
        lengths, is_held = self._working_set()
        moves = self._moves_along(lengths, is_held)
        if not len(moves):
            return Curvatures(np.zeros(0), np.zeros(0), np.zeros((lengths.size, 0)))
        differences = self._second_differences(moves) if len(moves) <= _MOST_MEASURED else np.zeros((len(moves),) * 2)
        scaled = moves / self._reach
        values, vectors = scipy.linalg.eigh(np.nan_to_num(differences), scaled @ scaled.T)
        truncation = np.abs(differences).max(axis=1) * largest(lengths / self._reach) / _THIRD_ORDER
        error = np.nan_to_num(settings.NOISE_MARGIN * _NOISY_VALUES * self._lagrangian_noise + truncation, nan=np.inf)
        return Curvatures(values, error @ vectors**2, scaled.T @ vectors)

    def _working_set(self) -> tuple[Vector, Any]:
        """How far a difference may move each variable, which is 0 for one that is held; and the rows that are held."""
        point = self._point
        n = point.x.size
        distances = np.minimum(*point.distances)
        steps = 2 * self.stencil.steps
        is_within_a_step = distances <= np.append(steps, np.abs(self._jacobian) @ steps)
        is_held = point.is_fixed | ((self._first_step.multipliers != 0) & is_within_a_step)
        is_held[:n] |= distances[:n] < self.stencil.steps
        curvatures = np.nan_to_num(np.abs(self._weights @ self.stencil.curvatures))
        ample = np.sqrt(_AMPLE * (self._lagrangian_noise or np.inf) / (curvatures + TINY))
        return np.where(is_held[:n], 0.0, np.min([steps, distances[:n], ample], axis=0)), is_held[n:]

    def _moves_along(self, lengths: Vector, is_held: Any) -> Matrix:
        """A row for each direction that these constraints leave free."""
        free = np.flatnonzero(lengths)
        normals = self._jacobian[is_held] * lengths
        normals = normals[:, free] / (np.linalg.norm(normals, axis=1, keepdims=True) + TINY)
        basis = scipy.linalg.null_space(normals, _DEPENDENT) if normals.size else np.eye(free.size)
        moves = np.zeros((basis.shape[1], lengths.size))
        moves[:, free] = basis.T * lengths[free]
        return moves

    def _second_differences(self, moves: Matrix) -> Matrix:
        point = self._point
        centre = np.append(point.f, point.c)

        def rise(move: Vector) -> float:
            return float(self._weights @ self._values_after(move) - self._weights @ centre)

        return second_differences_from_slope(rise, point.g + self._weights[1:] @ point.matrix, moves)

    @cached_property
    def _hessian(self) -> Matrix:
        """Along the constraints, the least curvature that the measurements allow. Across them, that along the axes."""
        values, errors, directions = self._curvatures
        identity = np.eye(self._reach.size)
        across = identity - directions @ directions.T
        along = (directions * np.maximum(np.abs(values) - errors, 0.0)) @ directions.T
        hessian = along + _ACROSS * across @ self._along_axes(self._weights) @ across
        return np.asarray(hessian + np.maximum(self._flattest, _FLATTEST**2 * largest(hessian)) * identity)

    @cached_property
    def _solution(self) -> QpSolution:
        return self._minimised(self._hessian)
