"""Sequences and closed loops in a study, on a controller whose every move is known."""

import csv
import pickle
import signal
import time

import pytest

import rsqp_bench as rb
from rsqp_bench.study.plan import plan_study

pytest.importorskip("casadi")
pytestmark = pytest.mark.slow

# The best move is u = −p/2, and so the state p halves in each step.
MODEL = """
import os, pathlib, sys, time
import casadi
import rsqp_bench as rb

calls = []

def build():
    u, p = casadi.SX.sym("u"), casadi.SX.sym("p")
    return rb.Problem.from_casadi(dict(x=u, p=p, f=(p + u) ** 2 + u**2), x0=0, p=1)

def plant(step, p, result):
    calls.append(step)
    assert calls == list(range(step + 1)), "the plant has one state for each solver"
    return rb.NextStep(p + result.x, cost=p[0] ** 2, start=result.x / 2)
"""
LOOP = "problems: [{file: model.py, name: tank, sequence: {first: [8], next: plant, steps: 4}}]\n"
LAZY = """
import rsqp_bench as rb

@rb.register("solver", "lazy")
class Lazy:
    def solve(self, run):
        return rb.Outcome(0 * run.x0, "stalled")
"""


def sequences(project):
    with (project.out / "tables/sequences.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_each_solver_steers_its_own_plant_and_the_report_adds_up_the_cost(project):
    project.write("model.py", MODEL)
    project.write("lazy.py", LAZY)
    project.write("study.yaml", LOOP, "plugins: [lazy.py]\nsolvers: [reversed-newton, slsqp, lazy]")
    project.cli("run", "study.yaml", "--out", "out", "--jobs", 2)
    totals = {row["solver"]: float(row["total cost"]) for row in sequences(project)}
    assert totals == pytest.approx({"reversed-newton": 85, "slsqp": 85, "lazy": 256}, rel=1e-4)
    assert "objective was" not in project.cli("replay", "out", "tank#3", "reversed-newton")


def test_the_gate_compares_a_loop_whose_trajectory_has_moved(project):
    project.write("model.py", MODEL)
    project.write("study.yaml", LOOP, "solvers: [reversed-newton]")
    project.run()
    project.out.rename(project.folder / "baseline")
    project.run()
    project.cli("compare", "baseline", "out")
    project.write("model.py", MODEL.replace("p + result.x,", "p + 0.5 * result.x,"))
    project.run()
    assert "total cost 85 → " in project.cli("compare", "baseline", "out", status=1)
    project.write("model.py", MODEL.replace("cost=p[0] ** 2, ", ""))
    project.run()
    assert "no longer report their cost" in project.cli("compare", "baseline", "out", status=1)


@pytest.mark.parametrize(
    ("fault", "said"),
    [
        ("1 / 0", "ZeroDivisionError"),
        ("sys.exit()", "SystemExit"),
        ("None", "must return the next parameters"),
        ("[1, 2]", "1 finite numbers are needed"),
        ("rb.NextStep(p, cost=float('nan'))", "one finite number"),
        ("os._exit(3)", "exited with status 3"),
    ],
)
def test_a_plant_that_fails_ends_its_loop_with_the_cause(project, fault, said):
    project.write("model.py", MODEL, f"def plant(step, p, result):\n    return {fault} if step == 1 else p")
    project.write("study.yaml", LOOP, "solvers: [slsqp]")
    first, *rest = rb.run_study(project.folder / "study.yaml", out=project.out, report=False, jobs=1)
    assert first.solved
    assert [said in run.message and not run.solved for run in rest] == [True] * 3


def test_an_interrupted_loop_keeps_its_steps_and_resumes_as_one_trajectory(project):
    hangs = f"""
    def plant(step, p, result):
        flag = pathlib.Path({str(project.folder / "reached")!r})
        if step == 2 and not os.path.exists(flag):
            flag.touch()
            time.sleep(60)
        return rb.NextStep(p, cost=os.getpid())
    """
    project.write("model.py", MODEL, hangs)
    project.write("study.yaml", LOOP, "solvers: [slsqp]")
    with project.start(*project.command(), preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)) as process:
        while process.poll() is None and not (project.folder / "reached").exists():
            time.sleep(0.1)
        time.sleep(0.5)
        process.send_signal(signal.SIGINT)
        process.communicate()
    assert [run.step for run in rb.load_results(project.out)] == [0, 1]
    project.cli("report", "out")
    assert sequences(project)[0]["total cost"] == ""
    project.run()
    runs = rb.load_results(project.out)
    assert (len(runs), len({run.loop_cost for run in runs})) == (4, 1)


def test_sequences_that_begin_alike_keep_their_rows_and_their_names(project):
    project.write("model.py", MODEL)
    study = """
    problems:
      - {file: model.py, name: "tank #1", sequence: [[2], [3], [4]]}
      - {file: model.py, name: "tank #2", sequence: [[2], [3], [5]]}
    solvers: [reversed-newton, {name: outside, executable: rsqp}]
    """
    project.write("study.yaml", study)
    project.cli("run", "study.yaml", "--out", "out", "--jobs", 1)
    rows = [(row["sequence"], row["solved"], row["worst step"]) for row in sequences(project)][::2]
    assert rows == [("tank #1", "3", "tank #1#1"), ("tank #2", "3", "tank #2#1")]


def planned(project, steps):
    project.write("model.py", MODEL, f"def steps():\n    return {steps}")
    return plan_study(project.write("study.yaml", "{problems: [{file: model.py, sequence: steps}], solvers: [slsqp]}"))


def test_a_table_gives_its_rows(project):
    pytest.importorskip("pandas")
    for table, expected in ("[[5.0], [6.0]]", [[5], [6]]), ("{'p': [5.0, 6.0]}", [{"p": 5}, {"p": 6}]):
        assert [
            task.parameters for task in planned(project, f"__import__('pandas').DataFrame({table})").tasks
        ] == expected


@pytest.mark.parametrize("steps", ["sys.exit()", "{0: [1], 1: [2]}", "[]"])
def test_steps_that_are_none_are_refused(project, steps):
    with pytest.raises(rb.InputError, match=r"steps in model\.py failed|is empty"):
        planned(project, steps)


def test_a_step_does_not_carry_its_sequence(project):
    short, long = (len(pickle.dumps(planned(project, f"[[1.0]] * {count}").tasks[0])) for count in (10, 2000))
    assert long < 1.1 * short


LABELLED = """
from collections import namedtuple
import casadi
import rsqp_bench as rb

def build():
    x, a, b = map(casadi.SX.sym, "xab")
    return rb.Problem.from_casadi(dict(x=x, p=casadi.vertcat(a, b), f=(x - 1) ** 2), x0=0, p=[0, 0])

def plant(step, p, result):
    return rb.NextStep(namedtuple("Backwards", "b a")(p[1], p[0] + 1), cost=p[0] + 100 * p[1])
"""


def test_a_plant_gets_labelled_parameters_back_in_the_order_of_the_model(project):
    project.write("model.py", LABELLED)
    project.write("study.yaml", LOOP.replace("[8]", "[5, 3]"), "solvers: [slsqp]")
    project.cli("run", "study.yaml", "--out", "out")
    assert float(sequences(project)[0]["total cost"]) == 305 + 306 + 307 + 308
