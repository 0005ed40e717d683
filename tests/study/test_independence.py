"""A study's rows do not depend on how it was run, or on what ran before."""

import pytest
from helpers import CIRCLE, record, store

import rsqp_bench as rb
from rsqp_bench.analysis.merge import merge

SCALED = """
import numpy as np, rsqp_bench as rb
def scaled(a):
    return rb.Problem.from_functions([2.0, 0.5], lambda x: a() * x.sum(), lambda x: [a()] * 2, lambda x: x @ x - 2, lambda x: 2 * x)
"""  # noqa: E501


def objectives(project):
    return [round(run.objective) for run in rb.load_results(project.out)]


def test_each_model_gets_its_own_helpers_and_an_edit_reruns_it(project):
    for name, factor in (("p", 1), ("q", 5)):
        project.write(f"{name}/model.py", SCALED, "from lib.data import A\ndef build(): return scaled(lambda: A)")
        project.write(f"{name}/lib/data.py", f"A = {factor}")
    project.write("plugin.py", "from lib.data import A\nassert A == 0")
    project.write("lib/data.py", "A = 0")
    project.write(
        "study.yaml", "{plugins: [plugin.py], problems: [{file: p/model.py}, {file: q/model.py}], solvers: [slsqp]}"
    )
    project.run()
    assert objectives(project) == [-2, -10]
    project.write("p/lib/data.py", "A = 9")
    assert "1 of 2 runs are already stored" in project.run()
    assert objectives(project) == [-18, -10]


def test_state_does_not_pass_from_one_run_to_the_next(project):
    project.write("counter.py", "BUILT = []")
    build = "from counter import BUILT\ndef build():\n    BUILT.append(1)\n    return scaled(lambda: len(BUILT))"
    project.write("a.py", SCALED, build)
    project.write("b.py", SCALED, "np.sum = None\ndef build(): raise SystemExit")
    project.write("study.yaml", "{problems: [{file: a.py}, {file: b.py}, HS71], solvers: [slsqp, reversed-robust]}")
    project.run(status=3)
    assert [round(run.objective) for run in rb.load_results(project.out) if run.solved] == [-2, -2, 17, 17]


def test_memory_that_an_earlier_run_kept_is_not_held_against_the_next(project):
    project.write(
        "model.py", CIRCLE, "def build(k):\n    setattr(np, f'kept{k}', np.ones(25_000_000))\n    return circle('c')"
    )
    project.write(
        "study.yaml", "{problems: [{file: model.py, params: {k: [1, 2]}}], solvers: [slsqp], limits: {memory: 420}}"
    )
    project.run()
    assert objectives(project) == [-2, -2]


def test_the_judges_time_does_not_get_a_run_killed(project):
    hook = "lambda: any('verdict' in frame.filename for frame in __import__('inspect').stack(0)) and time.sleep(0.8)"
    project.write("model.py", CIRCLE, f"def build(): return circle('c', {hook})")
    project.write("study.yaml", "{problems: [{file: model.py}], solvers: [slsqp], limits: {seconds: 1}}")
    project.run()
    assert objectives(project) == [-2]


def test_a_new_library_version_and_a_shortage_of_memory_are_run_again(project):
    plugin = """
        import os, rsqp_bench as rb

        @rb.register("solver", "wrapped")
        class Wrapped:
            def library_version(self): return os.environ["LIBRARY"]
            def solve(self, run):
                run.require_memory(float(os.environ["FLOATS"]), "the workspace")
                return rb.Outcome(run.x0, "stalled", self.library_version(), 0)
    """
    project.write("plugin.py", plugin)
    project.write("study.yaml", "{plugins: [plugin.py], problems: [HS6], solvers: [wrapped]}")
    for library, floats, message in (("1", "1e15", "GiB is free"), ("1", "1", "1"), ("2", "1", "2")):
        project.run(env={"LIBRARY": library, "FLOATS": floats})
        assert project.runs()["HS6", "wrapped"].message.endswith(message)


def test_a_report_keeps_different_problems_and_tests_apart(tmp_path):
    folders = [
        store(tmp_path / name, [record("P", name, signature=[value], require_minimum=name == "D")])
        for name, value in (("A", 1.0), ("B", 2.0), ("C", 2.0), ("D", 1.0))
    ]
    assert [run.problem for run in merge(folders[:3]).records] == ["P", "P@B", "P@B"]
    with pytest.raises(rb.InputError, match="with and without require_minimum"):
        merge(folders)


def test_the_gate_counts_changed_problems_and_gates_them_on_request(project):
    store(project.folder / "old", [record("P", "A"), record("Q", "A", signature=[1.0])])
    store(project.folder / "new", [record("P", "A"), record("Q", "A", None, signature=[2.0])])
    assert "passed, with 1 run not compared" in project.cli("compare", "old", "new")
    assert "no longer solved" in project.cli("compare", "old", "new", "--gate-changed", status=1)


def test_a_model_that_is_built_from_a_set_is_the_same_in_every_command(project):
    project.write("m.py", SCALED, "def build(): return scaled(lambda: 1 + hash('methane') % 10**6)")
    project.write("study.yaml", "{problems: [{file: m.py}], solvers: [slsqp]}")
    for out in "old", "new":
        project.cli("run", "study.yaml", "--out", out, "--no-report")
    assert rb.compare_results(project.folder / "old", project.folder / "new").compared == 1
