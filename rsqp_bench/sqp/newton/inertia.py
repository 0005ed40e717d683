"""Inertia correction: the least δ found that makes ZᵀWZ + δI positive definite (Wächter and Biegler, 2006)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from rsqp_bench.arrays import Sparse, Vector, largest
from rsqp_bench.linalg.kkt import KktMatrix, KktSolver
from rsqp_bench.run.run import Run

_T = TypeVar("_T")
_FIRST = 1e-4
"""Beside a typical curvature: the first δ that is tried."""
_FIRST_GROWTH = 100.0
_GROWTH = 8.0
_DECAY = 3.0
_MOST_TRIALS = 40
_SAMPLE = 500

_PROXIMAL = 1e-9
"""Beside a typical curvature: what every variable gets, since LDLᵀ without pivoting needs a diagonal that is not 0."""


@dataclass
class InertiaCorrection:
    """Remembers the last δ that was needed, which is nearly always close to the next."""

    last: float = 0.0

    def search(self, factor: Callable[[float], _T | None], least: float, typical: float) -> tuple[_T, float]:
        """The first factorization that `factor(δ)` accepts, with its δ ≥ `least`."""
        shift = least
        for _ in range(_MOST_TRIALS):
            if (found := factor(shift)) is not None:
                self.last = shift if shift > least else self.last
                return found, shift
            if shift < (restart := self.last / _DECAY or _FIRST * typical):
                shift = restart
            else:
                shift *= _GROWTH if self.last else _FIRST_GROWTH
        raise np.linalg.LinAlgError("no shift makes the reduced Hessian positive definite")


def typical_curvatures(hessian: Sparse, g: Vector, x: Vector) -> Vector:
    """For each variable, a curvature that would matter. It stands in where the variable has none of its own."""
    # The median, since a few huge entries would otherwise damp every variable's step.
    entries = np.abs(hessian.data[:: 1 + hessian.nnz // _SAMPLE])
    entries = np.sort(entries[entries > 0])
    size = max(largest(g), _FIRST * float(entries[entries.size // 2]) if entries.size else 0.0) or 1.0
    curvatures: Vector = size / np.maximum(np.abs(x), 1.0) ** 2
    return curvatures


def convex_kkt(run: Run, matrix: KktMatrix, diagonal: Vector, typical: Vector) -> KktSolver | None:
    """The factorization for this diagonal, if its inertia is that of a minimum."""
    diagonal = diagonal + _PROXIMAL * typical
    before = matrix.factorizations
    solver = matrix.convex_factor(diagonal, np.maximum(matrix.own_diagonal + diagonal, typical))
    run.count_factorizations(matrix.factorizations - before)
    return solver
