"""Systems with JJᵀ + δI. They square the condition number, but exist whatever the rank of J."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from rsqp_bench.arrays import Matrix, Sparse, generic_vector, norm2
from rsqp_bench.linalg.lu import THIN_SUPERNODES
from rsqp_bench.linalg.scaling import crowded_columns


class NormalEquations:
    """A sparse factorization of JJᵀ + δI, with the crowded columns of J added by Woodbury's formula."""

    def __init__(self, matrix: Sparse, shift: float) -> None:
        crowded = crowded_columns(matrix)
        thin = matrix[:, np.flatnonzero(~crowded)] if crowded.any() else matrix
        product = sparse.csc_array(thin @ thin.T + shift * sparse.eye_array(matrix.shape[0]))
        self._lu = splu(
            product, permc_spec="COLAMD", diag_pivot_thresh=0.0, options={"SymmetricMode": True}, **THIN_SUPERNODES
        )
        self._crowded: Matrix = matrix[:, np.flatnonzero(crowded)].toarray()
        self._solved = self._lu.solve(self._crowded)
        self._capacitance = np.eye(self._crowded.shape[1]) + self._crowded.T @ self._solved

    def solve(self, right_side: Any) -> Any:
        """(JJᵀ + δI)⁻¹ times a vector or a matrix."""
        partial = self._lu.solve(right_side)
        return partial - self._solved @ (np.linalg.pinv(self._capacitance) @ (self._crowded.T @ partial))

    def least_eigenvalue(self) -> float:
        """An estimate from above, by two steps of inverse iteration. The crowded columns are left out."""
        once = self._lu.solve(generic_vector(self._lu.shape[0]))
        return norm2(once) / norm2(self._lu.solve(once))

    def pivots(self) -> Any:
        """For each row of J, its squared distance from the rows eliminated before it, plus O(δ).

        The crowded columns are left out of that distance.
        """
        return self._lu.U.diagonal()[self._lu.perm_c]
