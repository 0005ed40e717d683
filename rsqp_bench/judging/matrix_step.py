"""The Newton step in a simulator's few controls, from the whole matrix of their curvature."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from rsqp_bench.arrays import TINY, Matrix, Vector, largest
from rsqp_bench.judging import settings
from rsqp_bench.judging.condensed import SOLVE_ACCURACY, MatrixCurvature
from rsqp_bench.judging.control_step import CLEARLY_NEGATIVE, LEAST_CONTROL_SPAN, NO_EFFECT, ControlStep
from rsqp_bench.linalg.qp import QpSolution, convexified, solve_qp

_LEAST_CURVATURE = 1e-7
"""Beside the diagonal: second differences resolve no smaller eigenvalue."""
_GRADIENT_ERRORS = 100.0
"""A control gets at least so much curvature, in errors of its slope, so that rounding makes no long step."""


@dataclass(frozen=True)
class MatrixStep(ControlStep):
    """A dense quadratic program."""

    curvature: MatrixCurvature

    @cached_property
    def lengths(self) -> Vector:
        sizes = self.curvature.sizes
        spans = self._spans
        curvatures = self._convex_hessian.diagonal()
        # A control that ends where it began borrows a span, from the unsettled ones whose moves change f as much.
        is_open = np.abs(self._solution.step) > settings.SETTLED * spans
        borrowed = LEAST_CONTROL_SPAN * np.sqrt(largest(curvatures * spans**2 * is_open) / curvatures)
        least = np.maximum(np.minimum(borrowed, sizes), settings.LEAST_SPAN * sizes)
        # Rounding alone moves a control without any slope, since it has almost no curvature either.
        return np.asarray(np.abs(self._solution.step) * self._gradients.any(axis=0) / np.maximum(spans, least))

    @property
    def whole_step(self) -> Vector:
        return np.asarray(self.curvature.null_space @ self._solution.step)

    @property
    def is_saddle(self) -> bool:
        if self.condensed.reference.is_first_order:
            return False
        sizes = self.curvature.sizes
        rows, lower, upper = self._limits
        is_fixed = self._point.is_fixed[self._places] & np.isfinite(upper - lower)
        normals = (rows * sizes)[(self._solution.multipliers != 0) | is_fixed]
        normals = normals / (np.linalg.norm(normals, axis=1, keepdims=True) + TINY)
        z = scipy.linalg.null_space(normals) if normals.size else np.eye(sizes.size)
        scaled = self._hessian * np.outer(sizes, sizes)
        return bool(z.size and np.linalg.eigvalsh(z.T @ scaled @ z)[0] < -CLEARLY_NEGATIVE * largest(scaled))

    @cached_property
    def _gradients(self) -> Matrix:
        return self.condensed.jacobian.reduced_gradients(self.curvature.is_direct, SOLVE_ACCURACY)

    @cached_property
    def _curvatures(self) -> Vector:
        return np.abs(self._hessian.diagonal())

    @property
    def _predicted_reduction(self) -> float:
        step = self._solution.step
        return abs(float(step @ (self._gradients[0] + self._convex_hessian @ step / 2)) + self._gain_from_margins)

    @property
    def _terms_of_outputs(self) -> Vector:
        return self.condensed.terms_through_states(self.curvature.null_space)[1:] @ self.curvature.sizes

    def _without_effect_on_states(self, is_asked: Any) -> Any:
        return is_asked & (np.abs(self.curvature.null_space[: self._states]).max(axis=0) < NO_EFFECT)

    def _long_moves(self, fall: float) -> Iterator[Vector]:
        """Along a valley that is too flat to measure: the part of the step that depends on the least curvature."""
        flatter = self._made_convex(self._hessian, _LEAST_CURVATURE / 2)
        if not np.array_equal(flatter, self._convex_hessian):
            along = solve_qp(flatter, self._gradients[0], *self._limits).step - self._solution.step
            if (slope := float(self._gradients[0] @ along)) < 0:
                yield -fall / slope * along

    @cached_property
    def _limits(self) -> tuple[Matrix, Vector, Vector]:
        """The rows for the step, with their ranges."""
        return np.vstack([np.eye(self.condensed.jacobian.controls), self._gradients[1:]]), *self._ranges

    @cached_property
    def _hessian(self) -> Matrix:
        """Of the Lagrangian. The outputs' multipliers come from a first step without their curvature."""
        hessians = self.curvature.hessians
        first = solve_qp(self._made_convex(hessians[0]), self._gradients[0], *self._limits)
        return np.asarray(np.tensordot(np.append(1.0, self._duals(first)[1]), hessians, 1))

    def _made_convex(self, hessian: Matrix, floor: float = _LEAST_CURVATURE) -> Matrix:
        sizes = self.curvature.sizes
        variations = self._variations(np.abs(hessian.diagonal()))
        errors = SOLVE_ACCURACY * self.condensed.terms_through_states(self.curvature.null_space)[0] * sizes
        least = np.maximum(_LEAST_CURVATURE * variations, _GRADIENT_ERRORS * errors)
        # A slope that is 0 but for rounding must count as none, or the program is too ill-conditioned to solve.
        is_seen = least > _LEAST_CURVATURE * NO_EFFECT * min(largest(variations), abs(self._point.f))
        least = np.where(is_seen, least, NO_EFFECT * largest(variations))
        return convexified(hessian, least / sizes**2, floor)

    @cached_property
    def _convex_hessian(self) -> Matrix:
        return self._made_convex(self._hessian)

    @cached_property
    def _solution(self) -> QpSolution:
        return solve_qp(self._convex_hessian, self._gradients[0], *self._limits)
