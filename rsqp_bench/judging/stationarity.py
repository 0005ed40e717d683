"""How nearly the gradient is a combination of the constraints' gradients."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from rsqp_bench.arrays import Sparse, Vector, largest
from rsqp_bench.linalg.elimination import eliminate
from rsqp_bench.linalg.least_norm import LeastNorm
from rsqp_bench.linalg.scaling import is_small, scale_rows, transposed_times

_FEW_DEGREES_OF_FREEDOM = 50
_ORTHOGONAL = 1e-7
"""A residual this nearly orthogonal to the rows of J cannot be improved enough to matter."""


def relative_residual(residual: Vector, g: Vector) -> float:
    """‖residual‖∞ / max(1, ‖g‖∞), the measure of stationarity."""
    return largest(residual) / max(1.0, largest(g))


def least_squares_multipliers(g: Vector, jacobian: Sparse) -> Vector:
    """The λ that minimises ‖g + Jᵀλ‖₂. Residuals are formed from it, so its own error can only raise them."""
    best = np.zeros(jacobian.shape[0])
    least = np.inf
    for multipliers in _candidates(g, jacobian):
        if (size := largest(g + transposed_times(jacobian, multipliers))) < least:
            best = multipliers
            least = size
    return best


def _candidates(g: Vector, jacobian: Sparse) -> Iterator[Vector]:
    """Where a factorization fails, poorer multipliers remain, which can only make a point fail."""
    m, n = jacobian.shape
    if m == 0:
        return
    if is_small(jacobian):
        scaled = scale_rows(jacobian, dense=True)
        with suppress(np.linalg.LinAlgError):
            yield np.linalg.lstsq(scaled.matrix.T, -g)[0] * scaled.scales
        return
    if n - m <= _FEW_DEGREES_OF_FREEDOM:
        with suppress(np.linalg.LinAlgError):
            elimination, _ = eliminate(jacobian)
            multipliers = elimination.multipliers(g - elimination.tangential(g))
            yield multipliers
            residual = g + transposed_times(jacobian, multipliers)
            if largest(scale_rows(jacobian, dense=False).matrix @ residual) <= _ORTHOGONAL * largest(g):
                return
    with suppress(np.linalg.LinAlgError):
        system = LeastNorm(jacobian)
        multipliers = -system.split(g)[1]
        yield multipliers - system.split(g + transposed_times(jacobian, multipliers))[1]
