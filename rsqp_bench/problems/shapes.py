"""What a user's functions return, checked and copied."""

from typing import Any

import numpy as np
from scipy import sparse

from rsqp_bench.arrays import Sparse, Vector, finite
from rsqp_bench.errors import InputError
from rsqp_bench.linalg.scaling import from_dense


def real(value: Any, what: str) -> Vector:
    """A copy, as floats."""
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        raise InputError(f"{what} has masked entries; leave them out, or fill them")
    try:
        array = np.asarray(value)
        if value is None or array.dtype.kind in "cSU":
            raise TypeError
        return array.astype(float)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be real numbers, not {value!r:.60}") from None


def shaped(value: Any, shape: tuple[int, ...], what: str) -> Vector:
    """A copy of this shape."""
    array = real(value, f"the value of {what}")
    if array.shape == shape:
        return array
    # A scalar for one constraint, or a row or column for a vector, is not ambiguous.
    if array.squeeze().shape != tuple(length for length in shape if length != 1):
        raise InputError(f"{what} must have shape {shape}, but has shape {array.shape}")
    return array.reshape(shape)


def as_csr(value: Any, shape: tuple[int, int], what: str) -> Sparse:
    """A copy of a dense or sparse matrix."""
    if isinstance(value, np.ndarray) or not sparse.issparse(value):
        return from_dense(shaped(value, shape, what))
    if value.shape != shape:
        raise InputError(f"{what} must have shape {shape}, but has shape {value.shape}")
    matrix = sparse.csr_array(value, dtype=float, copy=True)
    matrix.sum_duplicates()
    return matrix


def checked_start(given: Any, what: str) -> Vector:
    """A starting point."""
    start = np.atleast_1d(real(given, what))
    if start.ndim != 1 or start.size == 0 or not finite(start):
        raise InputError(f"{what} must be a non-empty vector of finite numbers; its shape is {start.shape}")
    return start
