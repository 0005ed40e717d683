"""From a study that was lost to why, and from there to a paper."""

import csv
import shutil

import pytest
from helpers import CIRCLE, Project, record, store

import rsqp_bench as rb

PLUGIN = """
    import rsqp_bench as rb

    @rb.register("update", "shy")
    class Shy:
        def allows(self, subproblem, step):
            subproblem.here.point.run.note("mood", 10 * subproblem.k)
            return subproblem.k < 3
"""
STUDY = """
    plugins: [../shy.py]
    problems: [HS77, {file: ../models/circle.py, data: [table.txt]}]
    variations: [original, scaled-variables]
    solvers: [reversed-lagrangian, idea]
    starts: {count: 2}
    tolerance: [1e-3, 1e-6]
    limits: {iterations: 60}
    focus: idea
"""


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("study"))
    project.write("shy.py", PLUGIN)
    project.write("variants/idea.yaml", "{extends: reversed-lagrangian, update: shy}")
    project.write("models/table.txt", "ring")
    project.write(
        "models/circle.py", CIRCLE, "def build(): return circle(Path(__file__).with_name('table.txt').read_text())"
    )
    project.write("configs/mine.yaml", STUDY)
    project.printed = project.cli("run", "configs/mine.yaml", "--out", "out", "--jobs", 1)
    return project


def rows(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_replay_reproduces_rows_and_shows_where_two_solvers_part(study):
    printed = " ".join(
        study.cli("replay", "out", "HS77~scaled-variables", "idea", "reversed-lagrangian", "--start", 1).split()
    )
    assert printed.count("The stored row was reproduced") == 2
    assert " mood" in printed
    assert "first part at iteration" in printed
    assert "updated is False against True" in printed
    assert "was reproduced" in study.cli("replay", "out", "ring", "idea", "--tolerance", 1e-3)
    assert "nearest is 'idea'" in study.cli("replay", "out", "ring", "ideal", status=2)


def test_an_archive_runs_elsewhere_and_refuses_a_changed_input(study, tmp_path):
    moved = Project(shutil.copytree(study.folder, tmp_path / "moved"))
    moved.cli("archive", "out", "--out", tmp_path / "archive")
    moved.write("shy.py", PLUGIN.replace("< 3", "< 9"))
    assert "shy.py has changed" in moved.cli("archive", "out", "--out", tmp_path / "second", status=2)
    assert not (tmp_path / "second").exists()
    assert "was not reproduced" in moved.cli("replay", "out", "HS77", "idea", status=1)
    shutil.rmtree(moved.folder)

    archive = Project(shutil.move(tmp_path / "archive", tmp_path / "elsewhere"))
    assert (archive.folder / (archive.folder / "requirements.txt").read_text().splitlines()[0]).is_file()
    archive.cli("run", "study.yaml", "--out", "again", "--no-report", "--jobs", 1)
    gate = rb.compare_results(archive.folder, archive.folder / "again")
    assert (gate.passed, gate.compared) == (True, 32)
    assert "was reproduced" in archive.cli("replay", ".", "ring", "idea")


def test_the_tables_let_the_statistics_be_redone(study):
    runs, traces = rows(study.out / "runs.csv"), rows(study.out / "traces.csv")
    assert {run["family"] for run in runs} == {"HS77", "ring"}
    assert len(traces) == sum(int(run["iterations"]) for run in runs)
    assert all(float(row["mood"]) == 10 * int(row["iteration"]) for row in traces if row["solver"] == "idea")
    assert "Where idea loses most" in study.printed
    assert rows(study.out / "tables/losses.csv")[0]["problem"].startswith("HS77")


def test_the_ranking_at_each_tolerance(tmp_path):
    costs = {(1e-3, "A"): 5, (1e-3, "B"): 9, (1e-6, "A"): None, (1e-6, "B"): 20}
    runs = [record(f"P{i}", solver, cost, tolerance=level) for (level, solver), cost in costs.items() for i in range(8)]
    report = rb.write_report(store(tmp_path, runs), solvers=["B", "A"], columns=["solved", "iterations"])
    assert any("The advice changes with the tolerance: A at 0.001; B at 1e-06" in note for note in report.notes)
    assert rows(tmp_path / "tables/solvers.csv") == [
        {"solver": "B", "solved": "8", "iterations": ""},
        {"solver": "A", "solved": "0", "iterations": ""},
    ]
    with pytest.raises(rb.InputError, match="nearest is 'solved'"):
        rb.write_report(tmp_path, columns=["solvedd"])


def test_a_change_of_leader_must_be_clear_and_a_solver_may_lack_a_tolerance(tmp_path):
    costs = {(1e-3, "A"): [5, 9, 5], (1e-3, "B"): [9, 5, 9], (1e-6, "A"): [9, 5, 9], (1e-6, "B"): [5, 9, 5]}
    runs = [
        record(f"P{i}", name, own[i % 3], tolerance=level) for (level, name), own in costs.items() for i in range(9)
    ]
    assert "At every tolerance, the best include A and B." in rb.write_report(store(tmp_path, runs)).notes
    assert "tolerance of 0.001" in rb.write_report(store(tmp_path, runs[:27]), solvers=["B"]).solvers.note


def test_at_80_columns_the_summary_is_one_table_with_the_metric_in_view(project):
    store(
        project.out, [record(f"P{i}", name, None if i == 1 else 5) for i in range(3) for name in ("a" * 30, "b" * 30)]
    )
    printed = project.cli("report", "out", "--metric", "seconds", env={"COLUMNS": "80"})
    assert printed.split()[:3] == ["solver", "solved", "seconds"]
    assert sum(line.startswith("---") for line in printed.partition("Each rival")[0].splitlines()) == 1


def test_replay_of_a_run_that_hangs_ends_at_the_limit_even_through_a_link(project):
    build = "hung = []\ndef build(): return circle('hung', lambda: hung or hung.append(1) or time.sleep(600))"
    project.write("model.py", CIRCLE, build)
    project.write("common/s.yaml", "{problems: [{file: model.py, name: hung}], solvers: [slsqp], limits: {seconds: 1}}")
    (project.folder / "study.yaml").symlink_to("common/s.yaml")
    project.run()
    assert "was reproduced" in project.cli("replay", "out", "hung", "slsqp")
