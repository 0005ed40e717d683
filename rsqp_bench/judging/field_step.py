"""The Newton step in a simulator's many controls, from a few products with their curvature.

The step takes a diagonal for the Hessian. The gain in f is bounded from above, by counting on no more curvature than
the controls have by themselves, and none from the states. That bound holds wherever the rest is convex.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from rsqp_bench.arrays import Matrix, Vector, generic_vector, largest, norm2
from rsqp_bench.judging import settings
from rsqp_bench.judging.condensed import SAME_GRADIENT, SOLVE_ACCURACY, Condensed, ControlCurvature
from rsqp_bench.judging.control_step import CLEARLY_NEGATIVE, NO_EFFECT, ControlStep
from rsqp_bench.judging.findings import Fault
from rsqp_bench.judging.hints import Hints
from rsqp_bench.linalg.box_qp import CompactMatrix, solve_box_qp
from rsqp_bench.linalg.qp import QpSolution
from rsqp_bench.problems.probes import Guarded
from rsqp_bench.problems.simulators.field import Products, RowSums

_FLOOR = 1e-2
"""Of a typical control's: the least curvature in the step of one that has none of its own."""
_OVERSTATED = 10.0
"""A diagonal leaves out the states' curvature, and so gives a longer step than Newton's. This allows for that."""
_SECOND = 30.0
"""In steps of a first difference: that of a second one."""
_SADDLE_PRODUCTS = 3
_LOCAL = 0.2
"""A mass matrix shows more of its row sums to a rough move. What shows less is a price on sums, and bounds nothing."""
_NEW_DIRECTION = 1e-6
"""The least share of a product that must lie outside the directions so far."""


@dataclass(frozen=True, eq=False)
class FieldCurvature(ControlCurvature):
    """Of many controls."""

    products: Products
    sums: RowSums
    terms: Vector
    """Of f and of each output through the states, when the controls move by their sizes."""


@dataclass(frozen=True)
class FieldStep(ControlStep):
    """Its cost does not depend on the number of controls, unless it must do without the adjoint."""

    curvature: FieldCurvature

    @classmethod
    def measured(cls, condensed: Condensed, hints: Hints) -> "FieldStep":
        """It raises `LinAlgError` if the adjoint is wrong, since that could make any point stationary."""
        jacobian = condensed.jacobian
        problem = condensed.reference.problem
        is_direct = not (hints.uses_adjoint and jacobian.point.has_adjoint)
        products = Products(problem, Guarded(problem), jacobian, is_direct)
        spans = condensed.spans[jacobian.states :]
        tangents = np.column_stack([products.tangent(move) for move in (spans, products.sizes * _signs(spans.size))])
        gradients = jacobian.point.gradients
        terms = condensed.terms_through_states(tangents)
        errors = np.abs(products.gradients @ tangents[jacobian.states :] - gradients @ tangents)
        if np.any(errors > SAME_GRADIENT * terms + settings.ROUNDING * np.abs(gradients) @ np.abs(tangents)):
            raise np.linalg.LinAlgError("the simulator's adjoint disagrees with its solves; check-model tests each")
        influence = np.abs(tangents[: jacobian.states, 0])
        sums = products.row_sums()
        curvature = FieldCurvature(condensed.point.x, is_direct, sums.sizes, influence, products, sums, terms[:, 1])
        return cls(condensed, curvature)

    @property
    def longest_step(self) -> float:
        return _OVERSTATED * super().longest_step

    def forecast_fault(self) -> Fault | None:
        return super().forecast_fault() or self._fault_of_change(self._gap(self._own)[0])

    @cached_property
    def lengths(self) -> Vector:
        # A field passes through its start somewhere, so each control borrows the span that changes f as a typical one.
        changes = self._diagonal * self._spans**2
        has_moved = self._travelled > settings.LEAST_SPAN * self.curvature.sizes
        typical = np.median(changes[has_moved]) if has_moved.any() else 0.0
        sizes = self.curvature.sizes
        least = np.clip(np.sqrt(typical / self._diagonal), settings.LEAST_SPAN * sizes, sizes)
        return np.asarray(np.abs(self._solution.step) / np.maximum(self._spans, least))

    @property
    def whole_step(self) -> Vector:
        return self.curvature.products.tangent(self._solution.step)

    @property
    def is_saddle(self) -> bool:
        """By a few steps of Lanczos's method."""
        if self.condensed.reference.is_first_order:
            return False
        on_bounds, on_outputs = self._duals(self._solution)
        is_fixed = self._point.is_fixed[self._places]
        is_free = (on_bounds == 0) & ~is_fixed[: on_bounds.size]
        scales = is_free / np.sqrt(self._diagonal)
        normals = self._gradients[1:][(on_outputs != 0) | is_fixed[on_bounds.size :]] * scales
        known = scipy.linalg.orth(normals.T).T if normals.size else normals
        held = len(known)
        images = []
        image = is_free * _signs(is_free.size)
        for _ in range(_SADDLE_PRODUCTS):
            direction = image - known @ image @ known
            if not norm2(direction) > _NEW_DIRECTION * norm2(image):
                break
            direction /= norm2(direction)
            length = largest(scales * direction / self.curvature.sizes)
            product = self.curvature.products.along(scales * direction / length)
            image = length * scales * (self._weights @ product.reduced)
            known = np.vstack([known, direction])
            images.append(image)
        if not images:
            return False
        projected = known[held:] @ np.transpose(images)
        values = np.linalg.eigvalsh(projected + projected.T)
        return bool(values[0] < -CLEARLY_NEGATIVE * largest(values))

    @cached_property
    def _gradients(self) -> Matrix:
        if self.curvature.x is self._point.x:
            return self.curvature.products.gradients
        return self.condensed.jacobian.reduced_gradients(self.curvature.is_direct, SOLVE_ACCURACY)

    @cached_property
    def _solution(self) -> QpSolution:
        return self._minimiser(self._diagonal)

    def _minimiser(self, diagonal: Vector) -> QpSolution:
        gradients = self._gradients
        return solve_box_qp(CompactMatrix.of_diagonal(diagonal), gradients[0], gradients[1:], *self._ranges)

    @cached_property
    def _weights(self) -> Vector:
        """Of f and of each output. The outputs' multipliers come from a first step without their curvature."""
        of_f = np.eye(len(self._gradients))[0]
        first = self._minimiser(self.curvature.sums.diagonal(of_f, self._gradients, _FLOOR))
        return np.append(1.0, self._duals(first)[1])

    @cached_property
    def _diagonal(self) -> Vector:
        return self.curvature.sums.diagonal(self._weights, self._gradients, _FLOOR)

    @cached_property
    def _own(self) -> Vector:
        return self.curvature.sums.own(self._weights)

    @cached_property
    def _curvatures(self) -> Vector:
        return self.curvature.sums.total(self._weights)

    @property
    def _predicted_reduction(self) -> float:
        """Row sums overstate a curvature that couples the controls, and the states can cancel it. So it is checked."""
        own = self._own
        if not own.any():
            return self._gap(own)[0]
        rough = self.curvature.sizes * _signs(own.size)
        share = self._confirmed_share(own, np.append(np.zeros(self._states), rough))
        if share < _LOCAL:
            return self._gap(0 * own)[0]
        step = self._gap(share * own)[1]
        step /= largest(step / self.curvature.sizes) or 1.0
        share *= self._confirmed_share(share * own, self.curvature.products.tangent(step))
        return self._gap(share * own)[0]

    def _confirmed_share(self, own: Vector, whole: Vector) -> float:
        """Of this curvature: how much a second difference of the values shows, along a move or else a tangent."""
        point = self._point
        problem = self.condensed.reference.problem
        states = self._states
        move = _SECOND * self.curvature.products.short_share(whole) * whole
        is_blocked = problem.x_box.violations(point.x + 2 * move) > 0
        is_tangent = whole[:states].any()
        if not is_tangent:
            move = np.where(is_blocked, -move, move)
        claimed = float(own @ move[states:] ** 2)
        if not claimed > 0:
            return 1.0
        # Controls that the move would take past their bounds begin further back.
        first = problem.x_box.nearest(point.x + 2 * move) - 2 * move
        rows = Guarded(problem).many_values([problem.x_box.nearest(first + k * move) for k in range(3)])
        second = np.diff(rows, 2, axis=0)[0]
        measured = self._weights @ np.append(second[0], second[1 + states :])
        if is_tangent:
            measured += self._through_equations(second[1 : 1 + states])
        measured -= settings.ROUNDING * abs(point.f)
        return float(np.clip(np.nan_to_num(measured / claimed), 0.0, 1.0))

    def _through_equations(self, c: Vector) -> float:
        """λᵀc."""
        jacobian = self.condensed.jacobian
        if self.curvature.is_direct:
            return -float(self._weights @ jacobian.point.gradients[:, : self._states] @ jacobian.solve(c))
        return float(self._weights @ jacobian.adjoints() @ c)

    def _gap(self, curvatures: Vector) -> tuple[float, Vector]:
        """The most that moves within the bounds and the sizes gain under this curvature, and those moves.

        The outputs enter with their multipliers, so by weak duality their limits allow no more.
        """
        count = curvatures.size
        on_outputs = self._duals(self._solution)[1]
        slopes = np.append(1.0, on_outputs) @ self._gradients
        lower, upper = self._ranges
        unlimited = np.divide(-slopes, curvatures, out=-np.sign(slopes) * self.curvature.sizes, where=curvatures > 0)
        moves = np.clip(unlimited, lower[:count], upper[:count])
        priced = np.where(on_outputs > 0, upper[count:], lower[count:])[on_outputs != 0]
        gain = -moves @ (slopes + curvatures * moves / 2) + on_outputs[on_outputs != 0] @ priced
        return abs(float(gain)), moves

    @property
    def _terms_of_outputs(self) -> Vector:
        return self.curvature.terms[1:]

    def _without_effect_on_states(self, is_asked: Any) -> Any:
        effects = self.curvature.products.tangent(is_asked * _signs(is_asked.size))[: self._states]
        return is_asked & (largest(effects) < NO_EFFECT)


def _signs(count: int) -> Vector:
    """A move with no structure, in which every control takes part alike."""
    return np.sign(generic_vector(count))
