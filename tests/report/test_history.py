"""A history by commit, and the search for the commit that broke a solver."""

import csv
import json
import os
import shutil
import subprocess
import sys

import pytest
from helpers import DATA, Project, record, store
from selenium.webdriver import ActionChains
from selenium.webdriver.common.by import By

import rsqp_bench as rb
from rsqp_bench.files.git import git_state

PLUGIN = """
    import rsqp_bench as rb

    @rb.register("solver", "mine")
    class Mine:
        def solve(self, run):
            {build}
            return rb.Outcome(rb.solve(run.problem).x, {status!r}, iterations={iterations})
"""
COMMITS = [
    ("Begin", {}),
    ("Take fewer steps", {"iterations": 5}),
    ("Break the build", {"iterations": 5, "build": "import missing"}),
    ("Mend the build", {"iterations": 5}),
    ("Tidy <b>up</b>", {"iterations": 5, "status": "infeasible"}),
    ("Go on", {"iterations": 5, "status": "infeasible"}),
]
PLANTED = 4
# With one date for all, only ancestry can order them.
GIT = {f"GIT_{who}_{what}": text for who in ("AUTHOR", "COMMITTER") for what, text in
       (("NAME", "test"), ("EMAIL", "test@example.org"), ("DATE", "2020-01-01T00:00:00Z"))}  # fmt: skip


def git(folder, *arguments):
    settings = os.environ | GIT | {"GIT_CONFIG_GLOBAL": os.devnull}
    return subprocess.check_output(["git", *map(str, arguments)], cwd=folder, env=settings, text=True).strip()


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """It has `commits`, and `results` for each, whose names are in the opposite order."""
    if not shutil.which("git"):
        pytest.skip("needs git")
    home = tmp_path_factory.mktemp("history")
    project = Project(home / "solver")
    project.write("study.yaml", "{problems: [HS6, HS7], solvers: [mine, slsqp], plugins: [mine.py]}")
    git(project.folder, "init", "-q")
    project.commits = []
    project.results = [home / f"results/{9 - number}" for number in range(len(COMMITS))]
    for (subject, changes), out in zip(COMMITS, project.results, strict=True):
        project.write("mine.py", PLUGIN.format(**{"build": "pass", "status": "converged", "iterations": 20} | changes))
        git(project.folder, "add", "mine.py", "study.yaml")
        git(project.folder, "commit", "-q", "--allow-empty", "-m", subject)
        project.commits.append(git(project.folder, "rev-parse", "HEAD"))
        rb.run_study(project.folder / "study.yaml", out, jobs=1, report=False)
    return project


def table(folder):
    return list(csv.DictReader((folder / "history.csv").read_text(encoding="utf-8").splitlines()))


def at_commit(folder, number, runs, **state):
    known = {"commit": f"{number:040x}", "clean": True, "time": 0, "subject": "", "parents": [], "depth": number + 1}
    (store(folder, runs) / "manifest.json").write_text(json.dumps({"format": 6, "git": known | state}))
    return folder


def test_history_names_the_planted_commit(repository, tmp_path):
    printed = repository.cli("history", *sorted(repository.results), "--out", tmp_path)
    commits = repository.commits
    assert f"{commits[PLANTED][:8]} Tidy <b>up</b>: mine on HS6: it says infeasible at a solution" in printed
    rows = [row for row in table(tmp_path) if row["solver"] == "mine"]
    assert [(row["commit"], row["clean"]) for row in rows] == [(commit, "True") for commit in commits]
    assert [row["gate"] for row in rows] == ["", "passed", "failed", "passed", "failed", "passed"]
    assert [row["solved"] for row in rows] == list("220222")
    assert (float(rows[1]["iterations_trend"]), float(rows[1]["iterations"])) == pytest.approx((0.25, 5))


def test_git_bisect_finds_it_past_a_commit_that_does_not_build(repository, tmp_path):
    clone = tmp_path / "clone"
    git(tmp_path, "clone", "-q", repository.folder, clone)
    tool = f"{sys.executable} -m rsqp_bench"
    script = (
        f"{tool} run study.yaml --out ../new --no-report -j 1; {tool} compare {repository.results[0]} ../new --bisect"
    )
    git(clone, "bisect", "start", "HEAD", repository.commits[0])
    assert f"{repository.commits[PLANTED]} is the first bad commit" in git(clone, "bisect", "run", "sh", "-c", script)
    assert f"git bisect skip {repository.commits[2]}" in git(clone, "bisect", "log")


def test_the_other_exit_statuses_of_a_bisection(repository, tmp_path):
    good = repository.results[0]
    repository.cli("compare", good, tmp_path / "absent", "--bisect", status=125)
    repository.cli("compare", tmp_path / "absent", good, "--bisect", status=128)
    repository.cli("compare", good, good, "--bisect", "--per-run", "25%", status=128)
    changed = store(tmp_path / "changed", [run | {"n": 99} for run in rb.load_results(good)])
    repository.cli("compare", good, changed, "--bisect", status=125)
    repository.cli("compare", good, changed, status=1)


def test_a_tree_is_clean_until_a_tracked_file_or_an_input_differs(repository, tmp_path):
    git(tmp_path, "clone", "-q", "--depth", 1, f"file://{repository.folder}", "clone")
    project = Project((tmp_path / "clone").resolve())
    study = project.folder / "study.yaml"
    stray = project.write("notes.txt", "")
    state = git_state(study, [study], project.out)
    assert (state["clean"], state["depth"], state["parents"]) == (True, None, [repository.commits[-2]])
    assert not git_state(study, [study, stray], project.out)["clean"]
    project.write("mine.py", "")
    assert not git_state(study, [study], project.out)["clean"]
    assert git_state(tmp_path / "study.yaml", [], project.out) is None


def test_a_point_on_the_page_opens_its_findings(repository, tmp_path, browser):
    rb.write_history(repository.results, tmp_path)
    browser.get(f"file://{tmp_path / 'history.html'}")
    assert [curve["y"] for curve in browser.plotted("solved")] == [[2, 2, 0, 2, 2, 2], [2] * 6]
    browser.find_element(By.CSS_SELECTOR, ".solvers input[value=slsqp]").click()
    browser.choose("metric", "iterations")
    assert browser.plotted("cost")[0]["y"][:2] == [1, 0.25]
    point = browser.find_elements(By.CSS_SELECTOR, "#solved .point")[PLANTED]
    browser.execute_script("arguments[0].scrollIntoView({block: 'center'})", point)
    ActionChains(browser).move_to_element(point).pause(0.3).click().perform()
    for _ in "as clicked", "reloaded":
        assert f"{repository.commits[PLANTED]} · Tidy <b>up</b>" in browser.texts("#findings p")[0]
        assert browser.texts("#findings .regression")[0].startswith("Regression, HS6: it says infeasible")
        browser.refresh()
    browser.find_element(By.CSS_SELECTOR, "#events tbody td").click()
    assert "iterations 20 → 5" in browser.texts("#findings .improvement")[0]
    assert [entry for entry in browser.errors() if entry["level"] == "SEVERE"] == []


def test_problems_and_solvers_come_and_go(tmp_path):
    stages = [
        [record("P", "A", 10), record("Q", "A", 1000), record("P", "B")],
        [record("P", "A", 10)],
        [record("P", "A", 10), record("Q", "A", None), record("R", "A", 500), record("P", "C")],
    ]
    history = rb.write_history([at_commit(tmp_path / str(i), i, runs) for i, runs in enumerate(stages)], tmp_path)
    assert (history.failures, history.entries[1].departed) == ([f"{2:040x}"], ["B"])
    assert table(tmp_path)[-1]["new"] == "1"
    rows = [row for row in table(tmp_path) if row["solver"] == "A"]
    assert [(row["new"], row["gone"], row["iterations_trend"]) for row in rows] == [
        ("0", "0", "1.0"),
        ("0", "1", "1.0"),
        ("2", "0", "1.0"),
    ]


def test_shallow_clones_are_ordered_by_their_parents_and_edits_come_last(tmp_path):
    runs = [record("P", "A")]
    folders = [
        at_commit(tmp_path / str(i), i, runs, depth=None, time=9 - i, parents=[f"{i - 1:040x}"]) for i in (2, 3, 1)
    ]
    edited = at_commit(tmp_path / "edited", 1, runs, depth=None, clean=False)
    rb.write_history([edited, *folders], tmp_path)
    assert [(row["commit"][-1], row["clean"]) for row in table(tmp_path)] == [
        ("1", "True"),
        ("1", "False"),
        ("2", "True"),
        ("3", "True"),
    ]


def test_older_formats_come_first_and_other_things_are_left_out(tmp_path):
    older = [DATA / f"format-{number}" for number in (5, 1, 3, 2, 4)]
    new = at_commit(tmp_path / "new", 1, [record("P", "A")])
    history = rb.write_history([new, *older, DATA / "pins.json"], tmp_path / "trend")
    assert [entry.snapshot.format for entry in history.entries] == [1, 2, 3, 4, 5, 6]
    assert "pins.json, which is no result folder" in history.notes[0]
    with pytest.raises(rb.InputError, match="absent is not a result folder"):
        rb.write_history([new, tmp_path / "absent"], tmp_path / "trend")


def test_500_folders(tmp_path, browser):
    folders = [at_commit(tmp_path / str(i), i, [record("P", "A", 10 if i < 300 else 99)]) for i in range(500)]
    assert rb.write_history(folders[::-1], tmp_path).failures == [f"{300:040x}"]
    browser.get(f"file://{tmp_path / 'history.html'}")
    assert (len(browser.plotted("cost")[0]["y"]), len(browser.texts("#events tbody tr"))) == (500, 1)


def test_each_branch_is_gated_against_its_own_ancestors(tmp_path):
    """1 is the root of the lines 2, 4 and 3, 5. An edit at 3 is thrown away."""
    costs = {1: 10, 2: 99, 3: 10, 4: 99, 5: 10}
    folders = [
        at_commit(tmp_path / str(i), i, [record("P", "A", cost)], parents=[f"{max(i - 2, 1):040x}"] * (i > 1))
        for i, cost in costs.items()
    ]
    edited = at_commit(tmp_path / "edited", 3, [record("P", "A", 50)], clean=False)
    history = rb.write_history([*folders, edited], tmp_path)
    assert ([commit[-1] for commit in history.failures], history.gains) == (["2", "3"], [])
    assert [entry.snapshot.clean for entry in history.entries if entry.regressions] == [True, False]


def test_an_ancestor_without_results_is_passed_over(repository, tmp_path):
    history = rb.write_history([repository.results[i] for i in (5, 1, 0)], tmp_path)
    assert [entry.baseline and entry.baseline.commit for entry in history.entries] == [None, *repository.commits[:2]]


def test_a_run_that_is_mended_is_gated_against_what_it_was(tmp_path):
    stages = [record("P", "A", 10), *[record("P", "A", None, status="crashed")] * 2, record("P", "A", 99)]
    history = rb.write_history([at_commit(tmp_path / str(i), i, [run]) for i, run in enumerate(stages)], tmp_path)
    assert ([commit[-1] for commit in history.failures], history.gains) == (["1", "3"], [f"{3:040x}"])


def test_a_commit_at_which_nothing_can_be_compared_fails_as_in_compare(tmp_path):
    stages = [record("P", "A", 10, tolerance=1e-6), *[record("P", "A", None, tolerance=1e-8)] * 2]
    folders = [at_commit(tmp_path / str(i), i, [run]) for i, run in enumerate(stages)]
    history = rb.write_history(folders, tmp_path)
    assert not rb.compare_results(*folders[:2]).passed
    assert history.failures == [f"{1:040x}"]
    assert "no run could be compared: tolerance changed" in str(history)


def test_what_replicas_showed_holds_for_later_commits(tmp_path):
    stages = [
        [record("P", "A", cost), record("Q", "A", 10 if i < 3 else 50)] for i, cost in enumerate([10, 10, 50, 10])
    ]
    stages[0].append(record("P", "A", 50, replica=1))
    folders = [at_commit(tmp_path / str(i), i, runs) for i, runs in enumerate(stages)]
    assert rb.write_history(folders, tmp_path).failures == [f"{3:040x}"]


def test_a_trend_counts_a_change_once_when_problems_leave_and_return(tmp_path):
    commits = [("ABC", 10), ("A", 40), ("ABC", 40), ("ABC", 10)]
    folders = [
        at_commit(tmp_path / str(k), k, [record(name, "mine", cost=cost) for name in names])
        for k, (names, cost) in enumerate(commits)
    ]
    rb.write_history(folders, tmp_path / "out")
    assert [float(row["iterations_trend"]) for row in table(tmp_path / "out")] == pytest.approx([1, 4, 4, 1])


@pytest.mark.parametrize("gap", [{"solved": False, "status": "stalled"}, {"iterations": None}])
def test_a_trend_bridges_a_commit_that_has_nothing_to_compare(tmp_path, gap):
    stages = [record("P", "A", 9), record("P", "A", **gap), record("P", "A", 27), record("P", "A", 9)]
    rb.write_history([at_commit(tmp_path / str(i), i, [run]) for i, run in enumerate(stages)], tmp_path)
    assert [float(row["iterations_trend"]) for row in table(tmp_path)[2:]] == pytest.approx([3, 1])


def test_the_missing_runs_of_an_unfinished_folder_are_regressions(tmp_path):
    runs = [record(name, solver) for solver in ("mine", "other") for name in "AB"]
    folders = at_commit(tmp_path / "0", 0, runs), at_commit(tmp_path / "1", 1, runs[:1])
    manifest = folders[1] / "manifest.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"finished": False}))
    history = rb.write_history(folders, tmp_path / "out")
    assert history.entries[1].regressions >= 3
    assert "is not finished" in history.notes[0]


READER = """
    import pathlib
    import rsqp_bench as rb

    @rb.register("solver", "mine")
    class Mine:
        def solve(self, run):
            count = int((pathlib.Path(__file__).parent / "count.txt").read_text())
            return rb.Outcome(run.x0, "stalled", iterations=count)
"""


@pytest.fixture
def reader(project):
    """A repository whose solver reads a file that was never added."""
    project.write("study.yaml", "{problems: [HS6, HS7], solvers: [mine], plugins: [mine.py]}")
    project.write("mine.py", READER)
    for command in (("init", "-q"), ("add", "."), ("commit", "-qm", "Begin")):
        git(project.folder, *command)
    project.write("count.txt", "3")
    return project


def test_a_tree_is_not_clean_if_a_run_read_an_untracked_file(reader):
    reader.run()
    manifest = json.loads((reader.folder / "out/manifest.json").read_text())
    assert (manifest["git"]["clean"], manifest["finished"]) == (False, True)


def test_shards_that_read_different_versions_of_a_file_are_not_merged(reader):
    reader.cli("run", "study.yaml", "--shard", "1/2", "--out", "first", "--jobs", 1)
    reader.write("count.txt", "300")
    reader.cli("run", "study.yaml", "--shard", "2/2", "--out", "second", "--jobs", 1)
    assert "different versions of" in reader.cli("merge", "first", "second", "--out", "whole", status=2)


@pytest.mark.parametrize(("exit_status", "answer"), [(127, 125), (-11, 1)])
def test_bisection_skips_a_program_that_cannot_be_loaded_and_blames_one_that_crashes(project, exit_status, answer):
    store(project.folder / "before", [record("A", "mine", exit_status=0)])
    store(project.folder / "after", [record("A", "mine", solved=False, status="crashed", exit_status=exit_status)])
    project.cli("compare", "before", "after", "--bisect", status=answer)


def test_a_solver_keeps_its_history_when_a_tolerance_is_added_or_dropped(tmp_path):
    stages = [[(10, 1e-6)], [(10, 1e-3), (None, 1e-6)], [(None, 1e-3)]]
    folders = [
        at_commit(tmp_path / str(i), i, [record("P", "A", cost, tolerance=tol, key=str(tol)) for cost, tol in runs])
        for i, runs in enumerate(stages)
    ]
    assert rb.write_history(folders, tmp_path).failures == [f"{1:040x}", f"{2:040x}"]
    assert [(row["solver"], row["gone"]) for row in table(tmp_path)[-2:]] == [("A at 0.001", "0"), ("A", "1")]


def test_the_variables_of_a_git_hook_do_not_change_which_repository_is_read(repository, tmp_path, monkeypatch):
    monkeypatch.setenv("GIT_DIR", str(repository.folder / ".git"))
    assert git_state(tmp_path / "study.yaml", [], tmp_path / "out") is None


def test_an_exception_after_the_first_iteration_is_a_bad_commit(repository, project):
    failing = "run.observe(run.x0 + 1); raise IndexError"
    project.write("mine.py", PLUGIN.format(build=failing, status="converged", iterations=1))
    shutil.copy(repository.folder / "study.yaml", project.folder)
    project.cli("run", "study.yaml", "--out", "new", "--no-report", status=3)
    project.cli("compare", repository.results[0], "new", "--bisect", status=1)


def test_history_says_what_an_old_format_could_not_hold(tmp_path):
    stages = [record("P", "A", format=5), record("P", "A", format=6, exit_status=3)]
    history = rb.write_history([at_commit(tmp_path / str(i), i, [run]) for i, run in enumerate(stages)], tmp_path)
    assert "too old" in str(history)


def test_two_studies_of_one_commit_are_each_gated_against_their_own(tmp_path):
    folders = []
    for number, tight in enumerate([10, 10, None]):
        for name, run in (
            ("loose", record("P", "A", tolerance=1e-3)),
            ("tight", record("P", "A", tight, tolerance=1e-8)),
        ):
            folders.append(at_commit(tmp_path / f"{name}{number}", number, [run]))
            manifest = folders[-1] / "manifest.json"
            manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"study": {"name": name}}))
    assert rb.write_history(folders, tmp_path).failures == [f"{2:040x}"]


def test_studies_that_take_turns_are_each_gated_against_their_own(tmp_path):
    folders = []
    for number, (name, cost) in enumerate([("quick", None), ("full", 10), ("quick", None)]):
        folders.append(at_commit(tmp_path / str(number), number, [record("P", "A", cost)]))
        manifest = folders[-1] / "manifest.json"
        manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"study": {"name": name}}))
    assert rb.write_history(folders, tmp_path).failures == []


def test_the_trend_follows_a_problem_that_was_away_for_a_commit(tmp_path):
    stages = [[record("P", "A", 10), record("Q", "A", 10)], [record("Q", "A", 10)], [record("P", "A", 30)]]
    rb.write_history([at_commit(tmp_path / str(i), i, runs) for i, runs in enumerate(stages)], tmp_path)
    assert [float(row["iterations_trend"]) for row in table(tmp_path)] == pytest.approx([1, 1, 3])


def test_a_shard_that_was_run_again_does_not_stop_the_history(project):
    project.write("study.yaml", "{problems: [HS6, HS7], solvers: [slsqp]}")
    for number in "12":
        project.cli("run", "study.yaml", "--shard", f"{number}/2", "--out", number, "--no-report")
    shutil.copytree(project.folder / "1", project.folder / "again")
    assert "Of 1 result" in project.cli("history", "1", "2", "again", "--out", "trend")
