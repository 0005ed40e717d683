"""A finished solve gives its memory back at once, and does not wait for Python to look for cycles."""

import gc

import pytest

import rsqp_bench as rb
from rsqp_bench import Run


def live_runs():
    return sum(type(each) is Run for each in gc.get_objects())


@pytest.mark.parametrize(
    ("name", "solver"),
    [
        ("HS7", "reversed-lagrangian"),
        ("HS71", "reversed-robust"),
        ("HS71", "full-space-newton"),
        ("HS71", "ipopt"),
        ("TUBULAR[N=100]", "reversed-tailored"),
        ("TUBULAR[N=100]", "nested"),
    ],
)
def test_a_run_is_freed_when_its_solve_returns(name, solver):
    if solver == "ipopt":
        pytest.importorskip("casadi")
    problem = rb.load_problem(name)
    gc.collect()
    gc.disable()
    try:
        before = live_runs()
        result = rb.solve(problem, solver)
        assert (result.solved, live_runs()) == (True, before)
    finally:
        gc.enable()
