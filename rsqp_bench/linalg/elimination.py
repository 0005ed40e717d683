"""The null space and the right inverses of J, from one LU of its basic columns."""

from functools import cached_property
from itertools import chain

import numpy as np
from scipy.linalg import lapack

from rsqp_bench.arrays import Matrix, Sparse, Vector, generic_vector, largest
from rsqp_bench.linalg import split
from rsqp_bench.linalg.partition import RANK_TOLERANCE, Partition, candidates, leading_columns
from rsqp_bench.linalg.regularised import NormalEquations
from rsqp_bench.linalg.scaling import Scaled, is_small, scale_rows

_SINGULAR = 1e12
"""C counts as singular when its inverse stretches a vector by this much."""
_REPAIRS = 6


class Elimination:
    """J[rows] = [C N] with C factored. Raises `LinAlgError` when that breaks down."""

    def __init__(self, scaled: Scaled, partition: Partition) -> None:
        self.partition = partition
        self._scaled = scaled
        self._solve, columns = split.factor(scaled, partition)
        rank, freedom = columns.shape
        right_sides = np.empty((rank, freedom + 1), order="F")
        right_sides[:, :freedom] = -columns
        right_sides[:, freedom] = generic_vector(rank)
        solved = self._solve(right_sides, False)
        self.growth = largest(solved[:, :freedom])
        """max|Z|, which is large when the partition is poor."""
        if not np.isfinite(self.growth):
            raise np.linalg.LinAlgError("the null-space basis overflows")
        self.is_singular = not largest(solved[:, freedom]) < _SINGULAR

        transposed = np.zeros((freedom, rank + freedom))
        for row, solution in zip(transposed, solved.T, strict=False):
            row[partition.basic] = solution
        transposed[np.arange(freedom), partition.independent] = 1.0
        self.null_space: Matrix = transposed.T
        """Z = [−C⁻¹N; I], with its rows in the order of the variables."""

    @cached_property
    def orthonormal(self) -> Matrix:
        """An orthonormal basis of the null space: the Q of Z = QR."""
        if self.null_space.size == 0:
            return self.null_space
        work = 32 * self.null_space.shape[1]
        factors, reflectors, *_ = lapack.dgeqrf(self.null_space, lwork=work)
        q: Matrix = lapack.dorgqr(factors, reflectors, lwork=work, overwrite_a=True)[0]
        return q

    def tangential(self, vector: Vector) -> Vector:
        """The orthogonal projection of a vector on the null space."""
        return self.orthonormal @ (vector @ self.orthonormal)

    def basic_step(self, c: Vector) -> Vector:
        """The v that moves basic variables only and solves Jv = −c, by least squares if it must."""
        v = self._step_for_kept_rows(c)
        if self.partition.dropped.size == 0:
            return v
        scaled_c = self._scaled.scales * c
        if largest(self._scaled.matrix @ v + scaled_c) <= RANK_TOLERANCE * largest(scaled_c):
            return v
        return self._step_for_kept_rows(self._attainable(c))

    def multipliers(self, g: Vector) -> Vector:
        """The λ that makes g + Jᵀλ vanish in the basic variables; 0 for a redundant constraint."""
        multipliers = np.zeros(self._scaled.scales.size)
        multipliers[self.partition.rows] = self._solve(-g.take(self.partition.basic), True)
        return multipliers * self._scaled.scales

    def repaired(self, growth_limit: float) -> Partition | None:
        """A better partition, if Z has grown too large or a dropped row has become independent."""
        partition = self.partition
        shape = self._scaled.matrix.shape
        if self.growth > growth_limit:
            return Partition.without(shape, partition.dropped, leading_columns(self.null_space.T))
        if partition.dropped.size == 0:
            return None
        leak = self._scaled.matrix[partition.dropped] @ self.null_space
        rows = leading_columns(leak.T, 100 * RANK_TOLERANCE * max(1.0, self.growth))
        if rows.size == 0:
            return None
        independent = np.delete(partition.independent, leading_columns(leak[rows]))
        return Partition.without(shape, np.delete(partition.dropped, rows), independent)

    def _step_for_kept_rows(self, c: Vector) -> Vector:
        v = np.zeros(self.null_space.shape[0])
        v[self.partition.basic] = self._solve(-(self._scaled.scales * c).take(self.partition.rows), False)
        return v

    def _attainable(self, c: Vector) -> Vector:
        """The projection of c on the range of J."""
        scales = self._scaled.scales
        sizes = 1.0 / np.where(scales > 0, scales, np.inf)
        jacobian = self._scaled.matrix * (sizes / (largest(sizes) or 1.0))[:, np.newaxis]
        if self._scaled.is_dense:
            span = np.linalg.qr(jacobian[:, self.partition.basic])[0]
            return np.asarray(span @ (c @ span))
        system = NormalEquations(jacobian.tocsr(), 1e-10)
        remainder = c
        for _ in range(3):
            remainder = 1e-10 * system.solve(remainder)
        attainable: Vector = c - remainder
        return attainable


def eliminate(
    jacobian: Sparse,
    partition: Partition | None = None,
    *,
    growth_limit: float = 1e3,
    dense: bool | None = None,
) -> tuple[Elimination, int]:
    """Factor J, keeping `partition` while it serves and choosing another when it does not.

    Also returns the number of LUs that it took. Raises `LinAlgError` when no partition works.
    """
    scaled = scale_rows(jacobian, is_small(jacobian) if dense is None else dense)
    usable = None
    attempts = 0
    for candidate in chain([partition] if partition else [], candidates(scaled)):
        for _ in range(_REPAIRS):
            attempts += 1
            try:
                elimination = Elimination(scaled, candidate)
            except np.linalg.LinAlgError:
                break
            better = elimination.repaired(growth_limit)
            if better is None and not elimination.is_singular:
                return elimination, attempts
            if elimination.growth <= growth_limit:
                usable = elimination
            if better is None:
                break
            candidate = better
    if usable is None:
        raise np.linalg.LinAlgError("no nonsingular set of basic columns was found")
    return usable, attempts


def eliminate_fixed(jacobian: Sparse, partition: Partition, dense: bool | None = None) -> Elimination:
    """Factor J with this partition, however poor. Raises `LinAlgError` when C is singular."""
    return Elimination(scale_rows(jacobian, is_small(jacobian) if dense is None else dense), partition)
