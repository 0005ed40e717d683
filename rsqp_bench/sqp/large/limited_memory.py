"""The Hessians `lbfgs` and `automatic`."""

from dataclasses import dataclass, field
from typing import Annotated

import numpy as np
from annotated_types import Ge
from scipy.linalg import lapack

from rsqp_bench.arrays import Matrix, Vector, finite
from rsqp_bench.linalg.kkt import KktPatterns
from rsqp_bench.registry import register
from rsqp_bench.sqp.iterate import Iterate
from rsqp_bench.sqp.large.diagonal import DiagonalCurvature
from rsqp_bench.sqp.newton.limited_memory import compact_system
from rsqp_bench.sqp.newton.system import CompactForm, NewtonSystem
from rsqp_bench.sqp.options import Fraction, Positive
from rsqp_bench.sqp.safeguards.hessian import DampedBfgs, Shrink, is_flat, powell_damped

Pairs = Annotated[int, Ge(1)]


@register("hessian", "lbfgs")
@dataclass
class LimitedMemory:
    """BFGS from the last few pairs and B₀ = (yᵀy/sᵀy)·I, in the compact form of Byrd, Nocedal and Schnabel.

    A pair without positive curvature gets Powell's damping, to `floor`.
    """

    pairs: Pairs = 20
    """How many secant pairs L-BFGS keeps."""
    initial: Positive = 1.0
    """The first B is this multiple of the identity."""
    floor: Fraction = 0.2
    """Powell's damping keeps sᵀy at no less than this share of sᵀBs."""
    diagonal: bool = False
    """Whether B₀ has a curvature for each variable, on an implicit basis under the barrier."""

    def __post_init__(self) -> None:
        self._scale = self.initial
        self._patterns = KktPatterns()
        self._forget(0)

    def solve(self, here: Iterate, vector: Vector) -> Vector:
        self.resize(vector.size)
        if not self._count:
            return vector / self._scale
        rows = self._rows[: 2 * self._count]
        s = self._order
        y = self._order + 1
        products = rows @ vector
        weights = np.empty(len(rows))
        first = lapack.dtrtrs(self._sy, products[s])[0]
        right_side = self._sy.diagonal() * first + (self._yy @ first - products[y]) / self._scale
        weights[s] = lapack.dtrtrs(self._sy, right_side, trans=1)[0]
        weights[y] = -first / self._scale
        solution: Vector = vector / self._scale + weights @ rows
        return solution

    def update(self, s: Vector, y: Vector) -> bool:
        if not (s @ s > 0 and finite(y)):
            return False
        # Damping lowers B along s alone, which on a linear program would take a step for each direction.
        if not self._count and is_flat(y, self._scale * s):
            self._scale *= self.floor
            return True
        if s @ y > 1e-12 * np.sqrt((s @ s) * (y @ y)):
            self._scale = float(y @ y / (s @ y))
        else:
            scale, rows, middle = self.compact_form()
            product = scale * s - np.linalg.lstsq(middle, rows @ s)[0] @ rows
            if not float(s @ product) > max(float(s @ y), 0.0):
                return False
            y = powell_damped(s, y, product, self.floor)
        self._remember(s, y)
        return True

    def carry_over(self, transition: Matrix) -> None:
        """Pairs from another partition are dropped, and the scale is kept."""
        self._forget(transition.shape[1])

    def newton_system(self, here: Iterate) -> NewtonSystem:
        self.resize(here.reduced_gradient.size)
        form = None
        # The barrier factors with a diagonal anyway. Elsewhere it would cost another factorization.
        if self.diagonal and here.frame.is_implicit and here.point.barrier is not None:
            self._curvature.observe(here)
            if self._count and (diagonal := self._curvature.estimate(self._scale)) is not None:
                form = self._compact_form_on(diagonal)
        return compact_system(form or self.compact_form(), here, self._patterns)

    def compact_form(self) -> tuple[float, Matrix, Matrix]:
        """(σ, W, M) with B = σI − WᵀM⁻¹W."""
        s = self._order
        y = self._order + 1
        middle = np.zeros((2 * self._count,) * 2)
        lower = np.tril(self._sy, -1) / self._scale
        middle[np.ix_(s, s)] = self._gram[np.ix_(s, s)] / self._scale
        middle[y, y] = -self._sy.diagonal()
        middle[np.ix_(s, y)] = lower
        middle[np.ix_(y, s)] = lower.T
        return self._scale, self._rows[: 2 * self._count], middle

    def _compact_form_on(self, diagonal: Vector) -> CompactForm:
        """The same with B₀ = diag(diagonal). M gets a diagonal of ±1, since its entries can span many decades."""
        steps = self._rows[self._order]
        changes = self._rows[self._order + 1]
        images = steps * diagonal
        lower = np.tril(self._sy, -1)
        middle = np.block([[images @ steps.T, lower], [lower.T, -np.diag(self._sy.diagonal())]])
        scales = 1 / np.sqrt(np.abs(middle.diagonal()))
        return diagonal, np.vstack([images, changes]) * scales[:, np.newaxis], middle * np.outer(scales, scales)

    def resize(self, size: int) -> None:
        """Begin afresh, unless the pairs already have this size."""
        if size != self._rows.shape[1]:
            self._forget(size)

    def _forget(self, size: int) -> None:
        # Rows hold s₁, y₁, s₂, y₂, …, in a ring; `_order` lists the rows of s from the oldest.
        self._rows = np.empty((2 * self.pairs, size))
        self._gram = np.zeros((2 * self.pairs,) * 2)
        self._order = np.zeros(0, dtype=int)
        self._count = 0
        self._sy = self._yy = np.zeros((0, 0))
        self._curvature = DiagonalCurvature(size)

    def _remember(self, s: Vector, y: Vector) -> None:
        is_full = self._count == self.pairs
        row = self._order[0] if is_full else 2 * self._count
        self._order = order = np.append(self._order[int(is_full) :], row)
        self._count = order.size
        used = 2 * order.size
        self._rows[row : row + 2] = np.array([s, y]) / np.sqrt(s @ y)
        for new in (row, row + 1):
            self._gram[new, :used] = self._gram[:used, new] = self._rows[:used] @ self._rows[new]
        self._sy = self._gram[np.ix_(order, order + 1)]
        self._yy = self._gram[np.ix_(order + 1, order + 1)]


@register("hessian", "automatic")
@dataclass
class AutomaticHessian:
    """`damped-bfgs` with an explicit basis, and `lbfgs` with an implicit one."""

    initial: Positive = 1.0
    """The first B is this multiple of the identity."""
    floor: Fraction = 0.2
    """Powell's damping keeps sᵀy at no less than this share of sᵀBs."""
    shrink: Shrink = 0.1
    """The least factor by which B is scaled down before an update, if it overstates the curvature. 1 turns that off."""
    grow: bool = True
    """Whether the first update may scale B up, with more than 10 degrees of freedom."""
    pairs: Pairs = 20
    """How many secant pairs L-BFGS keeps."""
    diagonal: bool = True
    """Whether L-BFGS starts from a curvature for each variable, under the barrier."""
    _chosen: LimitedMemory | DampedBfgs | None = field(default=None, init=False)

    def solve(self, here: Iterate, vector: Vector) -> Vector:
        return self._for(here).solve(here, vector)

    def update(self, s: Vector, y: Vector) -> bool:
        return self._chosen is not None and self._chosen.update(s, y)

    def carry_over(self, transition: Matrix) -> None:
        if self._chosen is not None:
            self._chosen.carry_over(transition)

    def newton_system(self, here: Iterate) -> NewtonSystem:
        return self._for(here).newton_system(here)

    def _for(self, here: Iterate) -> LimitedMemory | DampedBfgs:
        if self._chosen is None and here.frame.is_implicit:
            self._chosen = LimitedMemory(self.pairs, self.initial, self.floor, self.diagonal)
        elif self._chosen is None:
            self._chosen = DampedBfgs(self.initial, self.floor, self.shrink, self.grow)
        return self._chosen
