"""The shortcuts for small sparse matrices, against dense arithmetic."""

from functools import cache

import numpy as np
import pytest

import rsqp_bench as rb
from rsqp_bench.linalg import scaling
from rsqp_bench.linalg.scaling import from_dense, transposed_times

SHAPES = [(0, 3), (1, 5), (4, 1), (7, 9), (60, 80)]


def seeded(shape, density):
    random = np.random.default_rng(0)
    return random.normal(size=shape) * (random.random(shape) < density)


@pytest.mark.parametrize("density", [0.0, 0.3, 1.0])
@pytest.mark.parametrize("shape", SHAPES)
def test_the_product_with_the_transpose(shape, density):
    array, vector = seeded(shape, density), np.cos(np.arange(shape[0]))
    product = transposed_times(from_dense(array), vector)
    assert product.dtype == float
    np.testing.assert_allclose(product, array.T @ vector, atol=1e-12)


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("density", [0.0, 0.3, 1.0])
@pytest.mark.parametrize("shape", SHAPES)
def test_a_dense_array_keeps_its_entries_that_are_not_zero(shape, density, order):
    array = np.array(seeded(shape, density), order=order)
    matrix = from_dense(array)
    matrix.check_format()
    assert matrix.nnz == np.count_nonzero(array)
    assert not np.shares_memory(matrix.data, array)
    np.testing.assert_array_equal(matrix.toarray(), array)


@pytest.mark.parametrize("name", ["HS71", "ORTHREGB"])
def test_problems_are_solved_if_scipy_stores_its_matrices_differently(name, monkeypatch):
    expected = rb.solve(name)
    monkeypatch.setattr(scaling, "_copied", lambda *_, **__: object())
    monkeypatch.setattr(scaling, "_has_shortcuts", cache(scaling._has_shortcuts.__wrapped__))
    result = rb.solve(name)
    assert result.solved
    np.testing.assert_allclose(result.x, expected.x, atol=1e-8)
