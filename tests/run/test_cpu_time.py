"""CPU time, as a cost and as a limit."""

import subprocess
import sys
import time

import pytest
from helpers import CIRCLE

import rsqp_bench as rb
from rsqp_bench.study.config import Limits


def burn(seconds):
    end = time.process_time() + seconds
    while time.process_time() < end:
        pass


def circle(hook):
    functions = lambda x: hook() or x[0] + x[1], lambda x: [1, 1], lambda x: x @ x - 2, lambda x: 2 * x
    return rb.Problem.from_functions([2.0, 0.5], *functions)


def test_waiting_is_not_charged_and_meets_no_limit():
    rb.solve(circle(lambda: None))  # Imports.
    result = rb.solve(circle(lambda: time.sleep(0.1)), max_cpu_seconds=0.5)
    assert (result.solved, result.cpu_seconds < 0.5 < result.seconds) == (True, True)


def test_work_meets_the_limit():
    result = rb.solve(circle(lambda: burn(0.02)), max_cpu_seconds=0.05)
    assert (result.solved, result.status, result.cpu_seconds > 0.05) == (False, "time_limit", True)
    assert "0.05 s of CPU time" in result.message


def test_a_callback_is_not_charged():
    result = rb.solve(
        circle(lambda: None), callback=lambda x, row: burn(0.6 * (row.iteration == 1)), max_cpu_seconds=0.5
    )
    assert result.solved


def test_a_program_that_the_model_runs_is_charged():
    command = [sys.executable, "-S", "-c", "import time\nwhile time.process_time() < 0.03: pass"]
    result = rb.solve(circle(lambda: subprocess.call(command)), max_iterations=2)
    assert result.cpu_seconds >= 0.03 * (result.value_evaluations - 1)


def test_the_wall_clock_then_waits_longer_unless_it_is_set():
    assert [Limits(cpu_seconds=30.0).seconds, Limits(cpu_seconds=30.0, seconds=5.0).seconds] == [300, 5]


@pytest.mark.parametrize("bad", [0, -1, "1"])
def test_a_limit_must_be_positive(bad):
    with pytest.raises(rb.InputError, match="max_cpu_seconds"):
        rb.solve("HS6", max_cpu_seconds=bad)


def test_a_study_stores_limits_reports_and_gates_it(project):
    project.write("m.py", CIRCLE, "def stuck(): return circle('stuck', lambda: sum(range(10**12)))")
    problems = "[HS6, HS7, {file: m.py, function: stuck}]"
    project.write(
        "study.yaml", f"{{problems: {problems}, solvers: [slsqp], metric: cpu_seconds, limits: {{cpu_seconds: 1}}}}"
    )
    assert "cpu seconds" in project.run("--report")
    runs = project.runs()
    assert runs["stuck", "slsqp"].message == "killed while solving, at the limit of 1 s of CPU time"
    assert 0 < runs["HS6", "slsqp"].cpu_seconds < 1
    assert (project.out / "profiles/cpu_seconds.csv").is_file()
    assert "passed" in project.cli("compare", "out", "out", "--cpu-seconds", 0.1)


@pytest.mark.parametrize("solver", ["reversed-robust", "slsqp", "cobyqa"])
def test_a_solver_pays_the_time_of_the_judges_simulations_that_it_uses(solver, monkeypatch):
    """The clock counts simulations. The one at the start was made when the problem was built."""
    calls = []
    monkeypatch.setattr("rsqp_bench.run.clock.cpu_time", lambda: float(len(calls)))
    problem = rb.Problem.from_black_box([0.5, 0.5], lambda x: (calls.append(x) or (x - [1, 2]) ** 2 @ [1, 4], []))
    result = rb.solve(problem, solver)
    assert result.cpu_seconds == result.simulations - 1
