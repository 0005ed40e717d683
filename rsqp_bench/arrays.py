"""Array types, and small functions of arrays.

An iteration calls these a hundred times, so they avoid NumPy's reductions, whose fixed cost rules on small problems.
"""

import math
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Vector: TypeAlias = NDArray[np.float64]
"""A one-dimensional array of floats."""
Matrix: TypeAlias = NDArray[np.float64]
"""A dense two-dimensional array of floats."""
Indices: TypeAlias = NDArray[np.integer[Any]]
Sparse: TypeAlias = Any  # SciPy ships no types.
"""A `scipy.sparse.csr_array`."""
TINY = 1e-300
"""Added to a divisor that may be 0."""


def norm2(vector: Vector) -> float:
    """‖·‖₂, without the overhead of `numpy.linalg.norm`."""
    return math.sqrt(vector.dot(vector))


def norm1(vector: Vector) -> float:
    """‖·‖₁."""
    return float(np.abs(vector).sum())


def largest(array: Vector | Matrix) -> float:
    """The largest magnitude in an array (‖·‖∞ of a vector): 0 when empty, NaN if any entry is."""
    sizes = np.abs(array).ravel("K")
    return float(sizes[sizes.argmax()]) if sizes.size else 0.0


def finite(array: Vector | Matrix) -> bool:
    """Whether no entry is infinite or NaN."""
    is_finite = np.isfinite(array)
    return bool(np.count_nonzero(is_finite) == is_finite.size)


def equal(first: NDArray[Any], second: NDArray[Any]) -> bool:
    """Whether two arrays have the same shape and entries."""
    return first.shape == second.shape and not np.count_nonzero(first != second)


def random_move(x: Vector, spread: float, seed: int | list[int]) -> Vector:
    """A seeded move of up to spread·max(1, |xᵢ|) in each variable."""
    draw = generic_vector(x.size) if seed == 0 else np.random.default_rng(seed).uniform(-1, 1, x.size)
    move: Vector = spread * np.maximum(1, np.abs(x)) * draw
    return move


@lru_cache(maxsize=4)
def generic_vector(size: int) -> Vector:
    """A fixed vector with no structure, for trial solves. Do not modify it."""
    return np.random.default_rng(0).uniform(-1.0, 1.0, size)
