"""Nothing is lost, nothing is done twice, and nothing stale is reported."""

import json
import resource

import pytest
from helpers import CIRCLE

PLUGIN = """
    import rsqp_bench as rb
    from answers import ANSWER

    @rb.register("update", "mine")
    class Mine:
        def allows(self, subproblem, step):
            return ANSWER
"""


def study(
    project,
    problems="HS6, {file: model.py}",
    solvers="slsqp, {name: a, extends: coleman-conn, update: mine}",
    rest="",
):
    """Run, and return the runs that were done and not reused."""
    project.write("study.yaml", f"plugins: [plugin.py]\nproblems: [{problems}]\nsolvers: [{solvers}]\n{rest}")
    details = project.out / "details.jsonl"
    done = len(details.read_text().splitlines()) if details.exists() else 0
    project.run()
    keys = {json.loads(line)["key"] for line in details.read_text().splitlines()[done:]}
    return {name for name, run in project.runs().items() if run.key in keys}


def test_only_what_changed_is_run_again(project):
    project.write("plugin.py", PLUGIN)
    project.write("answers.py", "ANSWER = True")
    project.write("model.py", CIRCLE, "def build(): return circle('c')")
    assert len(study(project)) == 4
    assert (
        study(project, "{file: model.py}, hs6", "{update: mine, name: renamed, extends: coleman-conn}, slsqp") == set()
    )
    assert study(project, solvers="slsqp, coleman-conn") == {("HS6", "coleman-conn"), ("c", "coleman-conn")}
    assert {solver for _, solver in project.runs()} == {"slsqp", "coleman-conn"}
    project.write("answers.py", "ANSWER = bool(1)")
    assert study(project) == {("HS6", "a"), ("c", "a")}
    project.write("model.py", CIRCLE, "def build(): return circle('c')  # edited")
    assert study(project) == {("c", "slsqp"), ("c", "a")}
    assert len(study(project, rest="limits: {iterations: 99}")) == 4
    assert study(project) == set()


def test_a_torn_line_and_a_full_disk_cost_only_the_unwritten_runs(project):
    project.write("study.yaml", "problems: [HS28, HS48, HS51, BT3]\nsolvers: [slsqp]\nstarts: {count: 4}")

    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000))

    printed = project.run(status=2, preexec_fn=small_disk, env={"PYTHONDONTWRITEBYTECODE": "1"})
    assert "Finished runs are kept" in printed
    path = project.out / "runs.jsonl"
    *whole, last = path.read_text().splitlines(keepends=True)
    path.write_text("".join(whole) + last[:50])
    assert f"{len(whole)} of 16 runs are already stored" in project.run()
    lines = path.read_text().splitlines(keepends=True)
    assert lines[: len(whole)] == whole
    assert len({json.loads(line)["key"] for line in lines}) == len(lines) == 16


def test_fresh_removes_only_what_the_tool_wrote(project):
    project.write("study.yaml", "problems: [HS6]\nsolvers: [slsqp]")
    project.run("--report")
    own = [project.write(name, "mine") for name in ("out/notes.txt", "out/tables/mine.csv")]
    assert "already stored" not in project.run("--fresh")
    assert [path.read_text() for path in own] == ["mine", "mine"]
    assert not (project.out / "tables/solvers.csv").exists()


def test_files_of_the_same_name_from_another_tool_are_left_alone(project):
    project.write("study.yaml", "problems: [HS6]\nsolvers: [slsqp]")
    for name in ("runs.jsonl", "manifest.json"):
        theirs = project.write(f"out/{name}", '{"owner": "another tool"}')
        assert f"{name} " in project.run("--fresh", status=2)
        assert "another tool" in theirs.read_text()


def test_broken_runs_are_kept_until_a_retry_is_asked_for(project):
    project.write("model.py", CIRCLE, "def build(): return circle('c', lambda: open('needed').close())")
    project.write("study.yaml", "problems: [{file: model.py}]\nsolvers: [slsqp]")
    project.run(status=3)
    project.write("needed", "")
    project.run(status=3)
    project.run("--retry")
    assert project.runs()["c", "slsqp"].solved


def test_models_of_one_name_stay_apart(project):
    project.write("model.py", CIRCLE, "def a(): return circle('HS6')\ndef b(): return circle('HS6')")
    project.write(
        "study.yaml",
        "problems: [HS6, {file: model.py, function: a}, {file: model.py, function: b}]\nsolvers: [slsqp]",
    )
    project.run()
    assert {problem for problem, _ in project.runs()} == {"HS6", "HS6@model.a", "HS6@model.b"}


def test_a_newer_format_is_refused_and_left_alone(project):
    project.write("study.yaml", "problems: [HS6]\nsolvers: [slsqp]")
    runs = project.write("out/runs.jsonl", '{"format": 99}\n')
    for command in (project.command("--fresh"), ("report", "out"), ("compare", "out", "out")):
        assert "format 99, newer than" in project.cli(*command, status=2)
    assert runs.read_text() == '{"format": 99}\n'


def test_a_report_stays_while_it_is_current_and_follows_the_studys_metric(project):
    text = "problems: [{name: HS6, family: mine}, EIGENB2]\nsolvers: [slsqp]\nmetric: evaluations\nrepeats: 2\n"
    project.write("study.yaml", text, "derivative_weight: 3")
    assert "values plus 3 times derivatives" in " ".join(project.run("--report").split())
    assert [(run.family, run.caveats) for run in project.runs().values()] == [("mine", []), (None, ["saddle"])]
    project.run()
    assert (project.out / "profiles/evaluations.csv").exists()
    project.write("study.yaml", text, "require_minimum: true")
    project.run()
    assert [run.solved for run in project.runs().values()] == [True, False]
    assert not (project.out / "report.html").exists()


IMPORTS = {
    "path": "from level import LEVEL",
    "computed": "import importlib; LEVEL = importlib.import_module('le' + 'vel').LEVEL",
    "run": "import runpy; LEVEL = runpy.run_path('lib/level.py')['LEVEL']",
}


@pytest.mark.parametrize("how", IMPORTS)
def test_a_run_is_made_again_when_code_elsewhere_has_changed(project, how):
    model = f"""
        import rsqp_bench as rb
        def build():
            {IMPORTS[how]}
            return rb.Problem.from_functions([3.0], lambda x: x @ x, lambda x: 2 * x, lambda x: x - LEVEL, lambda x: 1)
    """
    project.write("model.py", model)
    project.write("study.yaml", "{problems: [{file: model.py}], solvers: [slsqp]}")
    found = []
    for level in (1, 1, 2, 1):
        project.write("lib/level.py", f"LEVEL = {level}")
        project.run(env={"PYTHONPATH": str(project.folder / "lib")})
        found += project.runs().values()
    assert [round(run.objective) for run in found] == [1, 1, 4, 1]
    assert found[0] == found[1]


def test_a_program_is_run_again_when_a_file_behind_it_has_changed(project):
    project.write("mine", '#!/bin/sh\nexec "$(dirname "$0")/inner.sh" "$@"\n').chmod(0o755)
    project.write("inner.sh", '#!/bin/sh\nexec pounce "$@"\n').chmod(0o755)
    project.write("my.opt", "mu_init 0.1\n")
    project.write(
        "study.yaml", "{problems: [HS7], solvers: [{executable: ./mine, options: {option_file_name: my.opt}}]}"
    )
    keys = []
    for name in ("study.yaml", "study.yaml", "mine", "inner.sh", "my.opt"):
        project.write(name, (project.folder / name).read_text() + "\n#\n")
        assert ("Reusing the stored runs of mine" in project.run()) == (len(keys) == 1)
        keys.append(project.runs()["HS7", "mine"].key)
    assert len(set(keys)) == 4
