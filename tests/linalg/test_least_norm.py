"""Projections with a large J whose rows are dependent."""

import numpy as np
from scipy import sparse

from rsqp_bench.linalg import lu
from rsqp_bench.linalg.least_norm import LeastNorm


def test_superlu_meets_no_zero_pivot_when_rows_repeat(monkeypatch):
    """It goes on past one with its structures corrupt, and may then never return."""
    splu, finished = lu.splu, []

    def watched(*arguments, **options):
        finished.append(False)
        factors = splu(*arguments, **options)
        finished[-1] = True
        return factors

    monkeypatch.setattr(lu, "splu", watched)
    random = np.random.default_rng(0)
    rows = (random.random((200, 400)) < 0.01) + np.eye(200, 400)
    vector = random.normal(size=400)
    projection = LeastNorm(sparse.csr_array(np.vstack([rows, rows[:20]]))).project(vector)
    assert set(finished) == {True}
    np.testing.assert_allclose(projection, vector - np.linalg.pinv(rows) @ rows @ vector, atol=1e-8)
