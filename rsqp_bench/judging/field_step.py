"""The Newton step in a simulator's many controls, from a few products with their curvature.

The step takes a diagonal for the Hessian. The gain in f is bounded from above, by counting on no more curvature than
the controls have by themselves, and none from the states. That bound holds wherever the rest is convex.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from rsqp_bench.arrays import TINY, Matrix, Vector, finite, largest, norm2
from rsqp_bench.judging import settings
from rsqp_bench.judging.condensed import SAME_GRADIENT, SOLVE_ACCURACY, Condensed, ControlCurvature
from rsqp_bench.judging.control_step import CLEARLY_NEGATIVE, NO_EFFECT, ControlStep
from rsqp_bench.judging.findings import Fault
from rsqp_bench.judging.hints import Hints
from rsqp_bench.linalg.box_qp import CompactMatrix, solve_box_qp
from rsqp_bench.linalg.qp import QpSolution
from rsqp_bench.problems.probes import Guarded
from rsqp_bench.problems.simulators.field import Products, RowSums, signs

_FLOOR = 1e-2
"""Of a typical control's: the least curvature in the step of one that has none of its own."""
_OVERSTATED = 10.0
"""A diagonal leaves out the states' curvature, and so gives a longer step than Newton's. This allows for that."""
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
        tangents = np.column_stack([products.tangent(move) for move in (spans, products.sizes * signs(spans.size))])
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

    def _long_moves(self, fall: float) -> Iterator[Vector]:
        """The bound ends at each control's size. One in a huge unit, with too little curvature, gains beyond that."""
        slopes = self._gradients[0]
        sizes = self.curvature.sizes
        moves = np.divide(-fall, slopes, out=np.zeros(slopes.size), where=np.abs(slopes) > TINY)
        is_straight = self.curvature.sums.total(self._weights) * np.abs(moves) < np.abs(slopes)
        lower, upper = (side[: slopes.size] for side in self._ranges)
        candidates = np.flatnonzero(is_straight & (np.abs(moves) > sizes) & (lower <= moves) & (moves <= upper))
        for j in candidates[np.argsort(np.abs(moves / sizes)[candidates])].tolist():
            yield moves * (np.arange(slopes.size) == j)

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
        image = is_free * signs(is_free.size)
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
        values, vectors = np.linalg.eigh(projected + projected.T)
        if not values[0] < -CLEARLY_NEGATIVE * largest(values):
            return False
        # Beside a distant origin the products can be far out, so values must agree.
        move = scales * (vectors[:, 0] @ known[held:])
        return self._curvature_along(move / largest(move / self.curvature.sizes)) < 0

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
        """Of f alone, for which it can be checked."""
        return self.curvature.sums.own(np.eye(self._weights.size)[0])

    @cached_property
    def _curvatures(self) -> Vector:
        total = self.curvature.sums.total(self._weights)
        # A stiff price on a sum would make any gain look small beside it.
        return 0 * total if self._own.any() and not self._local_share >= _LOCAL else total

    @cached_property
    def _local_share(self) -> float:
        """How much of the controls' own row sums a rough move meets."""
        sums = self.curvature.sums
        of_f = float(self._own @ sums.sizes**2)
        return min(sums.roughness / of_f, 1.0) if of_f > 0 else 0.0

    @property
    def _predicted_reduction(self) -> float:
        """Row sums overstate a curvature that couples the controls, and the states can cancel it. So it is checked."""
        sums = self.curvature.sums
        own = self._own
        share = self._local_share
        if not share >= _LOCAL:
            return self._gap(0 * own)[0]
        step = self._gap(share * own)[1]
        if (length := largest(step / sums.sizes)) > 0:
            step = step / length
            share = min(share, max(self._curvature_along(step) / float(own @ step**2 + TINY), 0.0))
        return self._gap(share * own)[0]

    def _curvature_along(self, step: Vector) -> float:
        """Of the Lagrangian, with the states following."""
        products = self.curvature.products
        states = self._states
        second = products.second_difference(products.tangent(step))
        if not finite(second):
            return 0.0
        equations = np.s_[1 : 1 + states]
        return float(self._weights @ np.delete(second, equations)) + self._through_equations(second[equations])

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
        return abs(float(gain) - self._gain_from_margins), moves

    @property
    def _terms_of_outputs(self) -> Vector:
        return self.curvature.terms[1:]

    def _without_effect_on_states(self, is_asked: Any) -> Any:
        effects = self.curvature.products.tangent(is_asked * signs(is_asked.size))[: self._states]
        return is_asked & (largest(effects) < NO_EFFECT)
