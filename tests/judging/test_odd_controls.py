"""One control among many that has a huge unit or a distant origin."""

from types import SimpleNamespace

import numpy as np
import pytest

import rsqp_bench as rb

COUNT = 45
FIRST = np.eye(COUNT)[0]


def copying(objective, gradient, start, **limits):
    """A simulator whose states equal its controls."""

    def linearize(y, u):
        solves = dict.fromkeys(["solve", "solve_transposed"], lambda b, rtol, guess: b.copy())
        return SimpleNamespace(
            f_y=gradient(y), f_u=0 * u, control=np.negative, control_transposed=np.negative, **solves
        )

    model = SimpleNamespace(values=lambda y, u: (objective(y), y - u), linearize=linearize)
    return rb.Problem.from_simulator(model, start, start, **limits)


@pytest.mark.parametrize("is_bounded", [False, True])
@pytest.mark.parametrize("unit", [1e7, 1e12])
def test_one_in_a_huge_unit_must_have_moved(unit, is_bounded):
    units = unit**FIRST
    functions = lambda y: 1 + np.sum((y / units - 1) ** 2), lambda y: 2 * (y / units - 1) / units
    problem = copying(*functions, np.zeros(COUNT), bounds=(0, 5 * units) if is_bounded else None)
    assert "a long move in u[0]" in rb.judge(problem, np.ones(2 * COUNT)).reason
    assert rb.judge(problem, np.tile(units, 2)).solved


def test_a_distant_origin_makes_no_saddle():
    centre = 1e5 * FIRST + 1
    result = rb.solve(copying(lambda y: 1 + np.sum((y - centre) ** 4), lambda y: 4 * (y - centre) ** 3, centre - 1))
    assert result.solved
    assert "saddle" not in result.caveats
