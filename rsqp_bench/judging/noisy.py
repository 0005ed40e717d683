"""The test of a black box whose differences cannot resolve the tolerance: no step may gain more than the noise hides.

The step minimises a quadratic model, whose curvature comes from second differences along the active constraints.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np
import scipy

from rsqp_bench.arrays import Matrix, Vector, largest
from rsqp_bench.judging import settings
from rsqp_bench.judging.evidence import Evidence
from rsqp_bench.judging.matrix.conditions import Fault
from rsqp_bench.judging.sizes import Sizes
from rsqp_bench.linalg.qp import QpSolution, solve_qp
from rsqp_bench.problems.black_box.stencil import Stencil

_FLATTEST = 1e-7
"""Beside the change in f over the reaches: the curvature of a direction in which none could be measured."""
_REPLACEMENTS = (1.0, -1.0, 0.7, -0.7)
"""Multiples of a move to try in turn, where simulations fail."""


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
    tolerance: float

    @property
    def fault(self) -> Fault | None:
        """None if the point is as good as the noise can show, and the noise is small enough to show that."""
        if not self.fall <= self._limit:
            name = self._point.problem.name_of(int(np.abs(self._solution.step).argmax()))
            gain = f"the objective could still improve by {self.fall:.2g}, and the limit is {self._limit:.2g}"
            return Fault(5, f"condition 5 fails: {gain}; most of that comes from {name}")
        if self.is_too_noisy:
            error = f"the objective is noisy or too flat, and may be {self.hidden:.2g} from its optimum"
            return Fault(5, f"differences cannot resolve the solution: {error}; make the model more exact")
        return None

    @property
    def is_too_noisy(self) -> bool:
        """Whether the noise hides all that is left to gain, and that is too much for a verdict."""
        # Along a direction that is too flat to measure, `hidden` is a worst case, so it may be the larger.
        is_small = (
            max(settings.NOISE_MARGIN * self._lagrangian_noise, self.hidden / 10) <= settings.LOUDEST * self._size
        )
        return self.fall <= self.hidden and not is_small

    @cached_property
    def fall(self) -> float:
        """Δ, with what it would cost to remove the violations that noise does not explain."""
        step, point = self._solution.step, self._point
        violations = np.maximum(point.violations - point.rounding, 0.0)[point.x.size :]
        return float(-self._gradient @ step - step @ self._hessian @ step / 2 + np.abs(self.multipliers) @ violations)

    @cached_property
    def hidden(self) -> float:
        """What the noise in the values, and the errors in the slopes, could make Δ seem."""
        values, errors, directions = self._curvatures
        slopes = np.linalg.norm((np.abs(self._weights) @ self.stencil.errors * self._reach) * directions.T, axis=1)
        falls = np.minimum(slopes, slopes**2 / (2 * np.maximum(np.abs(values) - errors, 1e-300)))
        return settings.NOISE_MARGIN * (self._lagrangian_noise + float(falls.sum()))

    @property
    def accuracy(self) -> float:
        """The root of what may be left to gain, beside the size of f. That is about the relative error in x."""
        return math.sqrt(max(self.hidden, self.fall) / self._size) if self._size else math.inf

    @property
    def _limit(self) -> float:
        """No solver can steer by what is hidden, so it gets some room, within what condition 5 always allows."""
        usual = settings.RELATIVE * self.tolerance * self._size
        return max(self.hidden, min(settings.ABOVE_NOISE * self.hidden, usual))

    @cached_property
    def _size(self) -> float:
        point, stiffness = self._point, largest(self._hessian)
        variation = max(self.sizes.variation, min(abs(point.f), np.abs(self._gradient).sum() + stiffness))
        return float(min(variation, max(abs(point.f), variation / settings.RELATIVE)))

    @property
    def multipliers(self) -> Vector:
        """λ."""
        return self._solution.multipliers[self._reach.size :]

    @property
    def is_saddle(self) -> bool:
        """Whether some curvature is negative beyond doubt."""
        values, errors, _ = self._curvatures
        return bool(np.any(values < -3 * errors - settings.LOUDEST * largest(values)))

    @property
    def _point(self) -> Evidence:
        return self.sizes.point

    @cached_property
    def _reach(self) -> Vector:
        return self.sizes.reach[: self._point.x.size]

    @cached_property
    def _gradient(self) -> Vector:
        return self._point.g * self._reach

    @cached_property
    def _rows(self) -> Matrix:
        return np.vstack([np.eye(self._reach.size), self._point.jacobian.toarray() * self._reach])

    def _minimised(self, hessian: Matrix) -> QpSolution:
        room, n = np.maximum(self._point.room, 0.0) * ~self._point.is_fixed, self._reach.size
        room[:, :n] = np.minimum(room[:, :n] / self._reach, 1.0)
        return solve_qp(hessian, self._gradient, self._rows, -room[0], room[1])

    @cached_property
    def _flattest(self) -> float:
        return _FLATTEST * (max(self.sizes.variation, largest(self._gradient)) or 1.0)

    def _diagonal(self, weights: Vector) -> Matrix:
        curvatures = np.abs(weights @ self.stencil.curvatures) * self._reach**2
        return np.diag(np.maximum(curvatures, max(self._flattest, _FLATTEST * largest(curvatures))))

    @cached_property
    def _first(self) -> QpSolution:
        """With the curvatures along the axes alone. It shows which constraints are active."""
        n = self._reach.size
        rough = self._minimised(self._diagonal(np.append(1.0, np.zeros(self._point.c.size))))
        return self._minimised(self._diagonal(np.append(1.0, rough.multipliers[n:])))

    @cached_property
    def _weights(self) -> Vector:
        return np.append(1.0, self._first.multipliers[self._reach.size :])

    @cached_property
    def _lagrangian_noise(self) -> float:
        return float(np.linalg.norm(self._weights * self.noise))

    @cached_property
    def _curvatures(self) -> Curvatures:
        point, n = self._point, self._reach.size
        room, steps = np.minimum(*point.room), 2 * self.stencil.steps
        spans = np.append(steps, np.abs(point.jacobian.toarray()) @ steps)
        is_active = point.is_fixed | ((self._first.multipliers != 0) & (room <= spans))
        is_active[:n] |= room[:n] < steps / 2
        lengths = np.where(is_active[:n], 0.0, np.minimum(steps, room[:n]))
        free, held = np.flatnonzero(lengths), point.jacobian.toarray()[is_active[n:]] * lengths
        held = held[:, free] / (np.linalg.norm(held, axis=1, keepdims=True) + 1e-300)
        basis = scipy.linalg.null_space(held, 1e-4) if held.size else np.eye(free.size)
        moves = np.zeros((basis.shape[1], n))
        moves[:, free] = basis.T * lengths[free]
        count = len(moves)
        matrix = self._second_differences(moves) if count <= settings.MOST_MEASURED else np.zeros((count, count))
        if not count:
            return Curvatures(np.zeros(0), np.zeros(0), np.zeros((n, 0)))
        scaled = moves / self._reach
        values, vectors = scipy.linalg.eigh(np.nan_to_num(matrix), scaled @ scaled.T)
        # Each entry of the matrix has the noise of a few values, and an error of third order.
        error = 3 * self._lagrangian_noise + largest(matrix) * largest(lengths / self._reach) / 10
        return Curvatures(values, np.nan_to_num(error, nan=np.inf) * np.sum(vectors**2, axis=0), scaled.T @ vectors)

    def _second_differences(self, moves: Matrix) -> Matrix:
        point, matrix = self._point, np.zeros((len(moves),) * 2)
        level, gradient = self._weights @ np.append(point.f, point.c), point.g + self._weights[1:] @ point.jacobian

        def along(move: Vector) -> float:
            for share in _REPLACEMENTS:
                value = self._weights @ np.append(
                    *point.problem.values(point.problem.x_box.nearest(point.x + share * move))
                )
                if math.isfinite(value):
                    return float(2 * (value - level - share * gradient @ move) / share**2)
            return math.nan

        matrix[np.diag_indices(len(moves))] = diagonal = [along(move) for move in moves]
        for i, j in combinations(range(len(moves)), 2):
            matrix[i, j] = matrix[j, i] = along((moves[i] + moves[j]) / 2**0.5) - (diagonal[i] + diagonal[j]) / 2
        return matrix

    @cached_property
    def _hessian(self) -> Matrix:
        """Along the constraints, the least curvature that the measurements allow. Across them, that along the axes."""
        values, errors, directions = self._curvatures
        across = np.eye(self._reach.size) - directions @ directions.T
        along = (directions * np.maximum(np.abs(values) - errors, 0.0)) @ directions.T
        hessian = along + settings.LOUDEST**0.5 * across @ self._diagonal(self._weights) @ across
        return np.asarray(hessian + max(self._flattest, _FLATTEST**2 * largest(hessian)) * np.eye(len(hessian)))

    @cached_property
    def _solution(self) -> QpSolution:
        return self._minimised(self._hessian)
