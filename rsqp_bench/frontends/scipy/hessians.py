"""SciPy's `hess` and `hessp`, and its constraints' `hess`, as the Hessian of the Lagrangian."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from rsqp_bench.arrays import Sparse, Vector
from rsqp_bench.errors import InputError
from rsqp_bench.problems.statement import LagrangianHessian


def lagrangian_hessian(
    hess: Any, hessp: Any, args: tuple[Any, ...], constraints: Sequence[Any], sizes: Sequence[int]
) -> LagrangianHessian | None:
    """None unless the objective and every nonlinear constraint have a function for their second derivatives."""
    blocks: list[tuple[Callable[..., Any], slice]] = []
    for constraint, size, end in zip(constraints, sizes, np.cumsum(sizes), strict=True):
        if not isinstance(constraint, scipy.optimize.LinearConstraint):
            blocks.append((getattr(constraint, "hess", None), slice(end - size, end)))  # type: ignore[arg-type]
    if not ((callable(hess) or callable(hessp)) and all(callable(function) for function, _ in blocks)):
        return None

    def of_objective(x: Vector) -> Any:
        if callable(hess):
            return hess(x.copy(), *args)
        return LinearOperator((x.size, x.size), lambda p: hessp(x.copy(), p.ravel(), *args), dtype=float)

    def hessian(x: Vector, multipliers: Vector) -> Sparse:
        parts = [of_objective(x), *(function(x.copy(), multipliers[rows]) for function, rows in blocks)]
        first, *others = (_as_matrix(part, x.size) for part in parts)
        return sum(others, first)

    return hessian


def _as_matrix(given: Any, n: int) -> Sparse:
    if isinstance(given, LinearOperator):
        units = (np.eye(1, n, j)[0] for j in range(n))
        given = sparse.vstack([sparse.csr_array(np.reshape(given @ unit, (1, -1))) for unit in units])
    matrix = sparse.csr_array(given if sparse.issparse(given) else np.atleast_2d(given), dtype=float)
    if matrix.shape != (n, n):
        raise InputError(f"a Hessian (hess) must have shape {n, n}, but has shape {matrix.shape}")
    return matrix
