"""The Hessian of a problem's Lagrangian, which is built only when a solver asks for it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rsqp_bench.arrays import Indices, Sparse, Vector
from rsqp_bench.problems.pattern import Pattern

HessianFunction = Callable[[Vector, Vector, float], Sparse]
"""(x, λ, σ) → ∇²(σf + λᵀc), as a whole symmetric CSR array."""


@dataclass(frozen=True, eq=False)
class SecondDerivatives:
    """`of` is the problem's function for g and J. A copy of the problem that replaces it loses its Hessian."""

    of: Callable[..., Any]
    build: Callable[[], HessianFunction]

    @cached_property
    def function(self) -> HessianFunction:
        """Built on first use."""
        return self.build()

    def shared_build(self) -> HessianFunction:
        """The `build` of a copy, which then builds nothing a second time."""
        return self.function


def with_weight(hessian: Callable[[Vector, Vector], Sparse]) -> HessianFunction:
    """From a function for σ = 1. The Hessian is linear in (σ, λ), which gives every other σ."""

    def weighted(x: Vector, multipliers: Vector, weight: float) -> Sparse:
        if weight == 0:
            return hessian(x, multipliers) - hessian(x, np.zeros(multipliers.size))
        return hessian(x, multipliers) if weight == 1 else weight * hessian(x, multipliers / weight)

    return weighted


class HessianPattern:
    """A fixed symmetric pattern, from places in either triangle. Each stands for its mirror image too."""

    def __init__(self, rows: Indices, columns: Indices, n: int) -> None:
        """Places may repeat, and their entries are then summed."""
        flat = np.minimum(rows, columns).astype(np.int64) * n + np.maximum(rows, columns)
        flat, self._places = np.unique(flat, return_inverse=True)
        rows, columns = np.divmod(flat, n)
        above = np.flatnonzero(rows != columns)
        self._mirrored = np.append(np.arange(flat.size), above)
        self._pattern = Pattern(np.append(rows, columns[above]), np.append(columns, rows[above]), (n, n))

    def filled(self, entries: Vector) -> Sparse:
        """The matrix with these entries, in the order of the places."""
        return self._pattern.filled(np.bincount(self._places, entries).astype(float, copy=False).take(self._mirrored))


def from_entries(
    places: Sequence[tuple[Indices, Indices]], n: int, entries: Callable[[Vector, Vector, float], Sequence[Vector]]
) -> Callable[[], HessianFunction]:
    """For `Problem.with_hessian`: `entries(x, λ, σ)` gives a vector for each (rows, columns) of one triangle."""

    def build() -> HessianFunction:
        rows, columns = map(np.concatenate, zip(*places, strict=True))
        pattern = HessianPattern(rows, columns, n)
        return lambda x, multipliers, weight: pattern.filled(np.concatenate(entries(x, multipliers, weight)))

    return build
