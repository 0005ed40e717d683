"""The Hessian `damped-bfgs`."""

import math
from dataclasses import dataclass, field
from typing import Annotated

from annotated_types import Gt, Le

from rsqp_bench.arrays import Vector, norm2
from rsqp_bench.registry import register
from rsqp_bench.sqp.options import Fraction
from rsqp_bench.sqp.slots.hessian import Bfgs

Shrink = Annotated[float, Gt(0), Le(1)]
_SOON_LEARNT = 10
"""Up to this many degrees of freedom, BFGS corrects a B that is too small as fast as scaling would."""
_FLAT = 1e-10
"""Of ‖Bs‖: a change in the gradient that shows no curvature at all."""


@register("hessian", "damped-bfgs")
@dataclass
class DampedBfgs(Bfgs):
    """BFGS with Powell's damping: y moves towards Bs until sᵀy ≥ floor·sᵀBs.

    With `shrink` below 1, a B that overstates the curvature is first scaled down by up to that factor;
    BFGS by itself is slow to correct eigenvalues that are too large. With `grow`, the first pair scales B up too.
    """

    floor: Fraction = 0.2
    """Powell's damping keeps sᵀy at no less than this share of sᵀBs."""
    shrink: Shrink = 1.0
    """The least factor by which B is scaled down before an update, if it overstates the curvature. 1 turns that off."""

    grow: bool = False
    """Whether the first update may scale B up, with more than 10 degrees of freedom."""
    _is_first: bool = field(default=True, init=False)

    def update(self, s: Vector, y: Vector) -> bool:
        measured = float(s @ y)
        assumed = float(s @ self.matrix @ s)
        is_too_small = self.grow and self._is_first and s.size > _SOON_LEARNT and measured > assumed > 0
        self._is_first = False
        is_too_large = 0 < measured < assumed or (assumed > 0 and is_flat(y, self.matrix @ s))
        if is_too_small or (self.shrink < 1 and is_too_large):
            scale = max(measured / assumed, self.shrink)
            self.matrix = scale * self.matrix
            self._cholesky = math.sqrt(scale) * self._cholesky
            assumed *= scale
        if measured < self.floor * assumed:
            y = powell_damped(s, y, self.matrix @ s, self.floor)
        return super().update(s, y)


def is_flat(y: Vector, product: Vector) -> bool:
    """Whether the gradient stayed as it was, as in a linear program, where B foretold the change `product` = Bs."""
    return norm2(y) < _FLAT * norm2(product)


def powell_damped(s: Vector, y: Vector, product: Vector, floor: float) -> Vector:
    """y, moved towards `product` = Bs until sᵀy = floor·sᵀBs."""
    assumed = float(s @ product)
    if not (excess := assumed - float(s @ y)):  # Only where rounding has left B indefinite.
        return y
    share = (1 - floor) * assumed / excess
    return share * y + (1 - share) * product
