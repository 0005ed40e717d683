"""A simulator with many controls, such as one in every cell. Its curvature comes from products alone."""

from typing import NamedTuple

import numpy as np

from rsqp_bench.arrays import Matrix, Vector, generic_vector
from rsqp_bench.problems.kind import as_rows
from rsqp_bench.problems.probes import ModelFunctions
from rsqp_bench.problems.simulators.jacobian import SimulatorJacobian
from rsqp_bench.problems.statement import Statement
from rsqp_bench.problems.typical import field_sizes

MOST_MEASURED = 40
"""With more controls, a value for each pair of them costs more than a whole solve needs to."""
_CONTROLS_PER_OUTPUT = 4
"""Each output costs a transposed solve in every gradient. With fewer controls for each, Z costs little more."""
_STEP = 1e-4
"""Of the controls' sizes, or of the states' if those change more: the step of a product."""
_SECOND = 30.0
"""In such steps: that of a second difference."""
_SHORTEST = 1e-9
"""Of the controls' sizes. States that are 0 but for rounding ask for no shorter step."""
_FLOOR = 1e-3
"""Of a typical control's: the least curvature with which a solver starts one that has none of its own."""
_ACCURACY = 1e-8
"""The `rtol` of the solves."""
_ROUNDING = 1e-12
"""Of a slope: a change in it that shows no curvature."""
_IN_A_VALUE = 10 * float(np.finfo(float).eps)
"""Of f: its rounding error."""
_MOST_NEGATIVE = 0.1
"""The share of the row sums that may be negative."""


def signs(count: int) -> Vector:
    """A move with no structure, in which every control takes part alike."""
    return np.sign(generic_vector(count))


def has_many_controls(problem: Statement) -> bool:
    """Whether the solvers and the judge work from products."""
    controls = problem.n - problem.states
    return controls > max(MOST_MEASURED, _CONTROLS_PER_OUTPUT * (problem.m - problem.states))


class Product(NamedTuple):
    """Changes in the slopes by the controls, for a move of theirs. Each has a row for f, and one for each output."""

    partial: Matrix
    """In the partial derivatives."""
    reduced: Matrix
    """In the reduced gradients, with the states following."""


class RowSums(NamedTuple):
    """The curvature that each control meets when all move by their sizes. On a mesh, it grows with the cell."""

    sizes: Vector
    product: Product
    roughness: float
    """vᵀ(∂²f/∂u²)v, where v moves each control by its size, up or down at random."""

    def own(self, weights: Vector) -> Vector:
        """Of the weighted f and outputs in the controls alone. For a price ½αuᵀMu, it is α times the lumped mass."""
        sums = weights @ self.product.partial
        # A price on differences leaves only rounding errors, which show themselves by their mixed signs.
        if np.count_nonzero(sums < 0) > _MOST_NEGATIVE * np.count_nonzero(sums):
            return np.zeros(sums.size)
        return np.asarray(np.maximum(sums, 0.0) / self.sizes)

    def total(self, weights: Vector) -> Vector:
        """The magnitude of the same with the states following."""
        return np.asarray(np.abs(weights @ self.product.reduced) / self.sizes)

    def diagonal(self, weights: Vector, slopes: Matrix, floor: float) -> Vector:
        """A positive curvature for each control: its own where it has one, and otherwise the total.

        The total can vanish by accident. So it also covers the control's `slopes`, and `floor` times a typical one's.
        """
        own = self.own(weights)
        changes = np.maximum(self.total(weights) * self.sizes, np.abs(weights) @ np.abs(slopes)) * self.sizes
        typical = np.median(changes[changes > 0]) if changes.any() else 1.0
        return np.where(own > 0, own, np.maximum(changes, floor * typical) / self.sizes**2)

    def first_model(self, weights: Vector, slopes: Matrix) -> Vector:
        """The same for a solver's first step, raised until it accounts for the total curvature."""
        squares = self.sizes**2
        # A price on differences adds nothing to the row sums, and about the same to each control's curvature.
        unseen = max(self.roughness - float(self.own(weights) @ squares), 0.0) / squares.size
        diagonal = self.diagonal(weights, slopes, _FLOOR) + unseen / squares
        return max(float(self.total(weights) @ squares / (diagonal @ squares)), 1.0) * diagonal


class Products:
    """Products of the reduced Hessians at one point, by differences. Each costs a linearization and a few solves."""

    def __init__(self, problem: Statement, model: ModelFunctions, jacobian: SimulatorJacobian, is_direct: bool) -> None:
        self._problem = problem
        self._model = model
        self._is_direct = is_direct
        self._x = jacobian.point.x
        self._controls = self._x[jacobian.states :]
        self._bounds = problem.x_box.part(np.s_[jacobian.states :])
        self.latest = jacobian
        """The linearization that was made last."""
        self._here = self._slopes(jacobian)
        self.gradients = self._here.reduced
        """Of f and of each output, by the controls."""
        self.sizes = field_sizes(self._controls, self._bounds)
        """Of the controls."""

    def tangent(self, move: Vector) -> Vector:
        """Z·move. The latest linearization is near enough, and an earlier one might have to be made again."""
        return self.latest.null_step(move, _ACCURACY)

    def row_sums(self) -> RowSums:
        """All move the same way, so that the terms between neighbours add up, as in a lumped mass matrix."""
        sizes = self.sizes * ~self._bounds.is_fixed
        rough = np.append(np.zeros(self.latest.states), sizes * signs(sizes.size))
        roughness = float(np.nan_to_num(self.second_difference(rough)[0]))
        return RowSums(self.sizes, self.along(sizes), roughness)

    def second_difference(self, whole: Vector) -> Vector:
        """Of f and c along a move of all the variables, less what rounding could add to that of f."""
        box = self._problem.x_box
        share = _SECOND * self._short_share(whole)
        # Controls that the move would take past their bounds begin further back.
        first = box.nearest(self._x + 2 * share * whole) - 2 * share * whole
        rows = as_rows(self._model.values, [box.nearest(first + k * share * whole) for k in range(3)])
        second = np.diff(rows, 2, axis=0)[0]
        second[0] -= _IN_A_VALUE * abs(rows[0, 0])
        return np.asarray(second / share**2)

    def along(self, move: Vector) -> Product:
        """For a move of no more than the controls' sizes. It raises `LinAlgError` where the model is not finite."""
        whole = self.tangent(move)
        share = self._short_share(whole)
        bounds = self._bounds
        if not bounds.holds(self._controls + share * move) and bounds.holds(self._controls - share * move):
            share = -share
        # A control that the step would take past its bound arrives from the other side.
        is_blocked = bounds.violations(self._controls + share * move) > 0
        start = self._x - share * self.tangent(move * is_blocked)
        first = self._slopes_at(start) if is_blocked.any() else self._here
        changes = np.subtract(self._slopes_at(start + share * whole), first)
        return Product(*(changes * (np.abs(changes) > _ROUNDING * np.abs(first)) / share))

    def _short_share(self, whole: Vector) -> float:
        """Of a tangent: a share that moves the controls little beside their sizes, and the states beside theirs."""
        length = self.latest.state_length(self._x)
        effect = self.latest.state_length(whole)
        return max(_STEP * length / effect, _SHORTEST) if 0 < length < effect else _STEP

    def _slopes_at(self, x: Vector) -> Product:
        jacobian = self._model.derivatives(self._problem.x_box.nearest(x))[1]
        if not (isinstance(jacobian, SimulatorJacobian) and jacobian.is_finite):
            raise np.linalg.LinAlgError("the simulator's derivatives are not finite beside this point")
        self.latest = jacobian
        return self._slopes(jacobian)

    def _slopes(self, jacobian: SimulatorJacobian) -> Product:
        partial = jacobian.point.gradients[:, jacobian.states :]
        return Product(partial, jacobian.reduced_gradients(self._is_direct, _ACCURACY))
