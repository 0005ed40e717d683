"""What the loop and the judge may ask of J. A sparse matrix is one form, and need not be the only one."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from rsqp_bench.arrays import Sparse, Vector, finite, largest
from rsqp_bench.errors import Unsuitable
from rsqp_bench.linalg import scaling


class Jacobian(ABC):
    """J at one point. Only a basis solves with it, and so only a basis needs to know its form."""

    shape: tuple[int, int]

    @abstractmethod
    def times(self, step: Vector) -> Vector:
        """J·step."""

    @abstractmethod
    def transposed_times(self, multipliers: Vector) -> Vector:
        """Jᵀ·multipliers."""

    @abstractmethod
    def terms(self, sizes: Vector) -> Vector:
        """|J|·sizes, or an estimate: how large the terms of each constraint are, for variables of these sizes."""

    @abstractmethod
    def scaled(self, rows: Vector | None = None, columns: Vector | None = None) -> "Jacobian":
        """diag(rows)·J·diag(columns)."""

    @property
    @abstractmethod
    def is_finite(self) -> bool:
        """Whether all that is known of it is."""

    @abstractmethod
    def digest(self) -> int:
        """Of its contents as they are now."""

    @property
    def largest_entry(self) -> float:
        """In magnitude; infinite where the entries are not known."""
        return math.inf

    @property
    def matrix(self) -> Sparse:
        """J as a CSR array. A solver that asks a form without one is skipped."""
        raise Unsuitable("the solver needs the Jacobian as a matrix, and the problem does not give one")

    @property
    def native(self) -> Any:
        """What a basis is given: the matrix if there is one, and otherwise this."""
        return self


class MatrixJacobian(Jacobian):
    """J as a CSR array."""

    def __init__(self, matrix: Sparse) -> None:
        self._matrix = matrix
        self.shape = matrix.shape

    def times(self, step: Vector) -> Vector:
        product: Vector = self._matrix @ step
        return product

    def transposed_times(self, multipliers: Vector) -> Vector:
        return scaling.transposed_times(self._matrix, multipliers)

    def terms(self, sizes: Vector) -> Vector:
        return np.asarray(scaling.magnitudes(self._matrix) @ sizes)

    def scaled(self, rows: Vector | None = None, columns: Vector | None = None) -> "MatrixJacobian":
        matrix = self._matrix if columns is None else scaling.times_columns(self._matrix, columns)
        return MatrixJacobian(matrix if rows is None else scaling.times_rows(matrix, rows))

    @property
    def is_finite(self) -> bool:
        return finite(self._matrix.data)

    def digest(self) -> int:
        return hash((self._matrix.data.tobytes(), self._matrix.indices.tobytes()))

    @property
    def largest_entry(self) -> float:
        return largest(self._matrix.data)

    @property
    def matrix(self) -> Sparse:
        return self._matrix

    @property
    def native(self) -> Sparse:
        return self._matrix


def as_jacobian(native: Any) -> Jacobian:
    """The inverse of `Jacobian.native`."""
    return native if isinstance(native, Jacobian) else MatrixJacobian(native)
