"""A quadratic model of a noisy black box, with curvature from second differences along the active constraints."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy

from rsqp_bench.arrays import TINY, Matrix, Vector, largest, norm2
from rsqp_bench.judging import settings
from rsqp_bench.judging.evidence import Evidence
from rsqp_bench.judging.sizes import Sizes
from rsqp_bench.linalg.qp import QpSolution, solve_qp
from rsqp_bench.problems.black_box.stencil import Stencil
from rsqp_bench.problems.failure_codes import without_failure_codes
from rsqp_bench.problems.probes import Guarded, second_differences_from_slope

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
BEYOND_DOUBT = 3.0
"""What exceeds so many times its error is real."""
_NEARLY_FEASIBLE = 10.0
"""Times a violation beside its constraint's terms: how far that may turn the constraint's normal."""
_DOUBLINGS = 10.0
"""Times the move that doubles f: the most that a reach may be, unless the variable itself is larger."""


class Curvatures(NamedTuple):
    """Of the Lagrangian, along the active constraints."""

    values: Vector
    errors: Vector
    directions: Matrix
    """A column for each, with unit length in the reaches."""


@dataclass(frozen=True)
class NoisyModel:
    """At one feasible point. It works in variables that are divided by their reaches."""

    sizes: Sizes
    stencil: Stencil
    """For all of (f, c)."""
    noise: Vector
    noise_from_inputs: Matrix
    """The further noise that each rounded input makes, as a column."""

    @cached_property
    def reduction(self) -> float:
        """Δ, with what it would cost to remove the violations that noise does not explain."""
        point = self.point
        step = self.solution.step
        multipliers = self.solution.multipliers[point.x.size :]
        violations = point.unexplained_violations[point.x.size :]
        return float(-self.gradient @ step - step @ self.hessian @ step / 2 + np.abs(multipliers) @ violations)

    @cached_property
    def noise_floor(self) -> float:
        """What the noise in the values, and the errors in the slopes, could make Δ seem."""
        curvatures = self.curvatures
        gradient_errors = np.abs(self.weights) @ self.stencil.errors * self.reach
        slope_errors = np.linalg.norm(gradient_errors * curvatures.directions.T, axis=1)
        least_curvatures = np.maximum(np.abs(curvatures.values) - curvatures.errors, TINY)
        reductions = np.minimum(slope_errors, slope_errors**2 / (2 * least_curvatures))
        return settings.NOISE_MARGIN * (self.lagrangian_noise + float(reductions.sum()))

    @property
    def hidden_gain(self) -> float:
        """The noise floor. With too many directions to measure, one is taken to be flat, and the rest as the axes."""
        if self.curvatures.values.size <= _MOST_MEASURED:
            return self.noise_floor
        errors = np.abs(self.weights) @ self.stencil.errors * self.reach
        doubts = 4 * errors * self.reach / (self.stencil.steps + TINY)
        curvatures = np.maximum(np.abs(self.weights @ self.stencil.curvatures) * self.reach**2 - doubts, TINY)
        gains = np.minimum(errors, errors**2 / (2 * curvatures)).sum() + largest(errors)
        return min(self.noise_floor, settings.NOISE_MARGIN * (self.lagrangian_noise + float(gains)))

    @property
    def is_saddle(self) -> bool:
        """Whether the least curvature is negative. Truncation can make it seem so, and two more values settle that."""
        values, errors, directions = self.curvatures
        if not np.any(values < -BEYOND_DOUBT * errors - settings.LOUDEST * largest(values)):
            return False
        move = directions[:, values.argmin()] * self.reach
        move /= largest(move / (2 * self.stencil.steps + TINY))
        bend = self.rise_within_limits(move) + self.rise_within_limits(-move)
        return bool(bend < -settings.NOISE_MARGIN * _NOISY_VALUES * self.lagrangian_noise)

    def rise_within_limits(self, move: Vector) -> float:
        """Of the Lagrangian; NaN where a constraint that has no multiplier is violated more."""
        point = self.point
        values = self._values_after(move)
        is_worse = point.problem.c_box.violations(values[1:]) > point.violations[move.size :]
        if np.any(is_worse & (self.weights[1:] == 0)):
            return math.nan
        return float(self.weights @ (values - np.append(point.f, point.c)))

    def _values_after(self, move: Vector) -> Vector:
        point = self.point
        rows = Guarded(point.problem).many_values([point.problem.x_box.nearest(point.x + move)])
        return np.asarray(without_failure_codes(rows, np.append(point.f, point.c))[0])

    @property
    def point(self) -> Evidence:
        return self.sizes.point

    @cached_property
    def reach(self) -> Vector:
        """A variable that started at 0 has a vast reach where its slope vanishes. Its curvature shows a real one."""
        sizes = self.sizes
        curvatures = np.abs(np.nan_to_num(self.stencil.curvatures[0]))
        is_curved = curvatures * self.stencil.steps**2 > BEYOND_DOUBT * _NOISY_VALUES * self.noise[0]
        doubling = np.sqrt(abs(self.point.f) / np.where(is_curved, curvatures, 1.0))
        own = np.maximum(np.maximum(np.abs(self.point.x), sizes.span), sizes.start.typical_sizes)
        return np.minimum(sizes.joint_reach, np.where(is_curved, np.maximum(own, _DOUBLINGS * doubling), np.inf))

    @cached_property
    def gradient(self) -> Vector:
        return self.point.g * self.reach

    @cached_property
    def _jacobian(self) -> Matrix:
        """Without the rows that the equalities imply. The errors of differences would make those seem independent."""
        jacobian: Matrix = self.point.matrix.toarray()
        is_equality = self.point.problem.c_box.is_fixed
        rows = jacobian * self.stencil.steps
        lengths = np.linalg.norm(rows, axis=1) + TINY
        rows = rows / lengths[:, np.newaxis]
        errors = np.linalg.norm(self.stencil.errors[1:] * self.stencil.steps, axis=1) / lengths
        # A row that others imply only where they hold differs from them by as much as they are violated.
        violations = self.point.violations[self.reach.size :]
        errors = errors + _NEARLY_FEASIBLE * violations / (np.abs(jacobian) @ self.reach + TINY)
        kept: list[int] = []
        for i in np.lexsort((errors, ~is_equality)).tolist():
            if kept:
                weights = np.linalg.lstsq(rows[kept].T, rows[i])[0]
                error = errors[i] + np.abs(weights) @ errors[kept]
                if norm2(rows[i] - weights @ rows[kept]) <= BEYOND_DOUBT * error + settings.DIFFERENCED:
                    jacobian[i] = 0.0
                    continue
            if is_equality[i]:
                kept.append(i)
        return jacobian

    def _minimised(self, hessian: Matrix) -> QpSolution:
        """Within the bounds, the linearised constraints and the reaches."""
        n = self.reach.size
        distances = np.maximum(self.point.distances, 0.0) * ~self.point.is_fixed
        distances[:, :n] = np.minimum(distances[:, :n] / self.reach, 1.0)
        rows = np.vstack([np.eye(n), self._jacobian * self.reach])
        return solve_qp(hessian, self.gradient, rows, -distances[0], distances[1])

    @cached_property
    def _flattest(self) -> Vector:
        """For each variable. A price that a bound holds back counts only for its own."""
        slopes = np.abs(self.gradient)
        faced = np.where(self.gradient > 0, *self.point.distances[:, : slopes.size])
        shared = max(self.sizes.unfinished_variation, largest(slopes * np.clip(faced / self.reach, 0.0, 1.0)))
        return _FLATTEST * np.maximum(shared or largest(slopes) or 1.0, slopes)

    def _along_axes(self, weights: Vector) -> Matrix:
        """The diagonal of the Hessian of this combination of f and c, made positive."""
        curvatures = np.abs(weights @ self.stencil.curvatures) * self.reach**2
        return np.diag(np.maximum(curvatures, np.maximum(self._flattest, _FLATTEST * largest(curvatures))))

    @cached_property
    def _first_step(self) -> QpSolution:
        """With the curvatures along the axes alone. It shows which constraints are active."""
        rough = self._minimised(self._along_axes(np.append(1.0, np.zeros(self.point.c.size))))
        return self._minimised(self._along_axes(np.append(1.0, rough.multipliers[self.reach.size :])))

    @cached_property
    def weights(self) -> Vector:
        """Of f and of each constraint, in the Lagrangian."""
        return np.append(1.0, self._first_step.multipliers[self.reach.size :])

    @cached_property
    def lagrangian_noise(self) -> float:
        """What a rounded input does to f and to the constraints cancels at a solution."""
        independent = self.weights * self.noise
        return math.hypot(norm2(independent), norm2(self.weights @ self.noise_from_inputs))

    @cached_property
    def curvatures(self) -> Curvatures:
        lengths, is_held = self._working_set()
        moves = self._moves_along(lengths, is_held)
        if not len(moves):
            return Curvatures(np.zeros(0), np.zeros(0), np.zeros((lengths.size, 0)))
        differences = self._second_differences(moves) if len(moves) <= _MOST_MEASURED else np.zeros((len(moves),) * 2)
        scaled = moves / self.reach
        values, vectors = scipy.linalg.eigh(np.nan_to_num(differences), scaled @ scaled.T)
        truncation = np.abs(differences).max(axis=1) * largest(lengths / self.reach) / _THIRD_ORDER
        error = np.nan_to_num(settings.NOISE_MARGIN * _NOISY_VALUES * self.lagrangian_noise + truncation, nan=np.inf)
        return Curvatures(values, error @ vectors**2, scaled.T @ vectors)

    def _working_set(self) -> tuple[Vector, Any]:
        """How far a difference may move each variable, which is 0 for one that is held; and the rows that are held."""
        point = self.point
        n = point.x.size
        distances = np.minimum(*point.distances)
        steps = 2 * self.stencil.steps
        is_within_a_step = distances <= np.append(steps, np.abs(self._jacobian) @ steps)
        is_held = point.is_fixed | ((self._first_step.multipliers != 0) & is_within_a_step)
        is_held[:n] |= distances[:n] < self.stencil.steps
        curvatures = np.nan_to_num(np.abs(self.weights @ self.stencil.curvatures))
        ample = np.sqrt(_AMPLE * (self.lagrangian_noise or np.inf) / (curvatures + TINY))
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
        point = self.point
        centre = np.append(point.f, point.c)

        def rise(move: Vector) -> float:
            return float(self.weights @ self._values_after(move) - self.weights @ centre)

        return second_differences_from_slope(rise, point.g + self.weights[1:] @ point.matrix, moves)

    @cached_property
    def hessian(self) -> Matrix:
        """Along the constraints, the least curvature that the measurements allow. Across them, that along the axes."""
        values, errors, directions = self.curvatures
        identity = np.eye(self.reach.size)
        across = identity - directions @ directions.T
        along = (directions * np.maximum(np.abs(values) - errors, 0.0)) @ directions.T
        hessian = along + _ACROSS * across @ self._along_axes(self.weights) @ across
        return np.asarray(hessian + np.maximum(self._flattest, _FLATTEST**2 * largest(hessian)) * identity)

    @cached_property
    def solution(self) -> QpSolution:
        return self._minimised(self.hessian)
