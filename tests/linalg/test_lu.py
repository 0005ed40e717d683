"""The sparse LU, on patterns that no entries can make nonsingular."""

import numpy as np
import pytest

from rsqp_bench.linalg import lu


def test_a_structurally_singular_matrix_never_reaches_superlu(monkeypatch):
    monkeypatch.setattr(lu, "splu", lambda *arguments, **options: pytest.fail("SuperLU was called"))
    size = 200
    rows, columns = np.arange(size), np.random.default_rng(0).permutation(size)
    columns[1] = columns[0]
    with pytest.raises(np.linalg.LinAlgError):
        lu.factorizer(rows, columns, size)(np.ones(size))


def test_an_empty_diagonal_alone_is_no_fault():
    size = 200
    columns = np.roll(np.arange(size), size // 2)
    solve = lu.factorizer(np.arange(size), columns, size)(np.full(size, 2.0))
    np.testing.assert_array_equal(solve(2.0 * columns, False), np.arange(size))
