"""How nearly the gradient is a combination of the constraints' gradients."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from rsqp_bench.arrays import Sparse, Vector, largest
from rsqp_bench.linalg.elimination import eliminate
from rsqp_bench.linalg.regularised import NormalEquations
from rsqp_bench.linalg.scaling import crowded_columns, is_crowded, is_small, scale_rows

_FEW_DEGREES_OF_FREEDOM = 50
_AFFORDABLE_QR = 1e9


def relative_residual(residual: Vector, g: Vector) -> float:
    """‖residual‖∞ / max(1, ‖g‖∞), the measure of stationarity."""
    return largest(residual) / max(1.0, largest(g))


def stationarity(g: Vector, jacobian: Sparse) -> float:
    """‖g + Jᵀλ‖∞ / max(1, ‖g‖∞) for the least-squares λ.

    The residual is formed from an explicit λ, so an error in λ can fail a good point but never pass
    a bad one.
    """
    residuals = [relative_residual(g + lam @ jacobian, g) for lam in _multipliers(g, jacobian)]
    return min(filter(np.isfinite, residuals), default=relative_residual(g, g))


def _multipliers(g: Vector, jacobian: Sparse) -> Iterator[Vector]:
    m, n = jacobian.shape
    if m == 0:
        return
    if is_small(jacobian):
        scaled = scale_rows(jacobian, dense=True)
        yield np.linalg.lstsq(scaled.matrix.T, -g)[0] * scaled.scales
        return
    # A crowded line fills the factors of the augmented system, and a large null space cannot be stored.
    is_thin = not (crowded_columns(jacobian).any() or is_crowded(np.diff(jacobian.indptr), n).any())
    is_narrow = n - m <= _FEW_DEGREES_OF_FREEDOM or (not is_thin and n * (n - m) ** 2 <= _AFFORDABLE_QR)
    if is_narrow or is_thin:
        with suppress(np.linalg.LinAlgError, RuntimeError):
            multipliers = (_by_null_space if is_narrow else _by_augmented_system)(g, jacobian)
            yield multipliers
            if _is_least_squares(g + multipliers @ jacobian, g, jacobian):
                return
    yield _by_regularisation(g, jacobian)


def _by_null_space(g: Vector, jacobian: Sparse) -> Vector:
    elimination, _ = eliminate(jacobian)
    return elimination.multipliers(g - elimination.tangential(g))


def _by_augmented_system(g: Vector, jacobian: Sparse) -> Vector:
    """For a null space too large to store. The small diagonal keeps the condition near that of J."""
    scaled = scale_rows(jacobian, dense=False)
    matrix, n = scaled.matrix, g.size
    system = sparse.block_array([[1e-4 * sparse.eye_array(n), matrix.T], [matrix, None]], format="csc")
    lu = splu(system, permc_spec="COLAMD")
    right_side = np.concatenate([-g, np.zeros(matrix.shape[0])])
    solution = lu.solve(right_side)
    solution += lu.solve(right_side - system @ solution)
    multipliers: Vector = solution[n:] * scaled.scales
    return multipliers


def _by_regularisation(g: Vector, jacobian: Sparse) -> Vector:
    """The last resort: it tolerates any rank, but misses the directions that J barely spans."""
    scaled = scale_rows(jacobian, dense=False)
    system = NormalEquations(scaled.matrix, 1e-12)
    multipliers = np.zeros(jacobian.shape[0])
    for _ in range(8):
        multipliers -= system.solve(scaled.matrix @ (g + multipliers @ scaled.matrix))
    return multipliers * scaled.scales


def _is_least_squares(residual: Vector, g: Vector, jacobian: Sparse) -> bool:
    return relative_residual(scale_rows(jacobian, dense=False).matrix @ residual, g) <= 1e-7
