"""Systems with JJᵀ + δI. They square the condition number, but exist whatever the rank of J."""

from typing import Any

from rsqp_bench.arrays import Sparse, Vector, generic_vector, norm2
from rsqp_bench.linalg.layout import Layout


class NormalEquations:
    """A factorization of JJᵀ + δI, and what it shows of J's rank."""

    def __init__(self, matrix: Sparse, shift: float) -> None:
        self._factors = Layout(matrix).normal(matrix.data, shift)
        self._size = matrix.shape[0]

    def solve(self, right_side: Any) -> Any:
        """(JJᵀ + δI)⁻¹ times a vector or a matrix."""
        return self._factors(right_side)

    def least_eigenvalue(self) -> float:
        """An estimate from above, by two steps of inverse iteration."""
        once = self.solve(generic_vector(self._size))
        return norm2(once) / norm2(self.solve(once))

    def pivots(self) -> Vector:
        """For each row of J, its squared distance from the rows eliminated before it, plus O(δ)."""
        return self._factors.ldl.pivots()[: self._size]
