"""The commands, as a user types them."""

import csv
import json
import subprocess
import sys

import pytest
from helpers import CIRCLE, ROOT, record, store

import rsqp_bench as rb
from rsqp_bench.records import BLANK, COUNTS, METRICS

STUDY = """
    name: ../odd/name
    problems:
      - HS6
      - hs40
      - {name: ORTHREGD, params: {NPTS: [5, 6]}}
      - {set: cutest-equality, max_n: 2, exclude: [S316-322]}
    solvers:
      - reversed-lagrangian
      - slsqp
      - {name: mine, extends: reversed-lagrangian, basis: coordinate, penalty: {use: multiplier, rho: 0.01}}
    starts: {count: 2, spread: 0.1}
    limits: {iterations: 60}
"""


def test_a_study_from_file_to_report(project):
    project.write("study.yaml", STUDY)
    printed = project.cli("run", "study.yaml", "--jobs", 2)
    (out,) = (project.folder / "results").iterdir()
    lines = [json.loads(line, parse_constant=pytest.fail) for line in (out / "runs.jsonl").read_text().splitlines()]
    assert {tuple(line) for line in lines} == {tuple(BLANK)}
    problems = {"HS6", "HS40", "ORTHREGD[NPTS=5]", "ORTHREGD[NPTS=6]", "BT1", "HS7", "HS9", "MARATOS"}
    assert ({line["problem"] for line in lines}, len(lines)) == (problems, 8 * 3 * 2)
    assert "mine" in printed
    assert json.loads((out / "manifest.json").read_text())["study"]["solvers"]["mine"]["penalty"]["rho"] == 0.01
    for name in [f"profiles/{m}.{kind}" for m in METRICS for kind in ("csv", "png", "svg", "pdf")] + ["report.html"]:
        assert (out / name).stat().st_size
    with (out / "tables/solvers.csv").open() as file:
        solved = {row["solver"]: int(row["solved"]) for row in csv.DictReader(file)}
    assert solved == {name: sum(line["solved"] for line in lines if line["solver"] == name) for name in solved}

    # The stored point is the one that was judged, and every solver had the same starts.
    runs = rb.load_results(out)
    details = rb.load_details(out, runs)
    for run in (run for run in runs if run.problem == "HS40"):
        assert rb.judge(rb.load_problem("HS40"), details[run.key]["x"]).solved == run.solved
        assert len(details[run.key]["trace"]["alpha"]) == run.iterations
    assert len({(run.problem, run.start, tuple(run.signature)) for run in runs}) == 16
    assert len({(run.problem, tuple(run.signature)) for run in runs}) == 16

    serial = rb.run_study(project.folder / "study.yaml", project.out, jobs=1, report=False)
    assert {run.key: [run[key] for key in COUNTS] for run in serial} == {
        run.key: [run[key] for key in COUNTS] for run in runs
    }


def test_solve_logs_each_iteration(project):
    printed = project.cli("solve", "orthregd", "--solver", "slsqp", "--param", "NPTS=5")
    assert "ORTHREGD[NPTS=5]: n = 13, m = 5" in printed
    project.write("model.py", CIRCLE, "def build(): return circle('round')")
    printed = project.cli("solve", "model.py", "--solver", "reversed-lagrangian")
    assert "solved: f = -2" in printed
    assert " R2 " in printed
    assert "derivatives agree" in project.cli("check-model", "model.py:build")
    assert "solved: f = -99.9" in project.cli("solve", "HS21")


@pytest.mark.parametrize(
    ("what", "expected"),
    [
        ("problems", ["S316m322", "NPTS=10", "REACTOR"]),
        ("solvers", ["penalty=multiplier-free", "trust-constr"]),
        ("components", ["watchdog", "rho=0.1", "bound=20.0"]),
    ],
)
def test_list(project, what, expected):
    printed = project.cli("list", what, "--plugin", ROOT / "variants/broyden.py")
    assert [text for text in expected if text not in printed] == []


def test_init_writes_variants_that_can_be_edited_and_never_overwrites(project):
    project.cli("init", ".")
    variant = project.folder / "variants/coleman-conn.yaml"
    variant.write_text(variant.read_text().replace("orthonormal", "coordinate"))
    assert "coleman-conn.yaml exists and differs" in project.cli("init", ".", status=2)
    study = project.write("configs/mine.yaml", "{problems: [HS6], solvers: [coleman-conn]}")
    rb.run_study(study, project.out, report=False)
    assert '"use": "coordinate"' in (project.out / "manifest.json").read_text()


def test_help_and_version_load_nothing_heavy(project):
    assert project.cli("--version") == f"rsqp-bench {rb.__version__}\n"
    trace = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "rsqp_bench", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    assert [name for name in ("numpy", "scipy", "pydantic", "matplotlib") if name in trace.stderr] == []


def test_every_public_name_exists():
    assert [name for name in rb.__all__ if not hasattr(rb, name)] == []


def test_tables_fit_the_terminal_and_the_long_one_is_on_request(project):
    solvers = [f"reversed-lagrangian[line_search=second-order,penalty.rho=0.{i}]" for i in range(1, 7)]
    store(project.out, [record(f"PROBLEM{i}", solver, 5 + i) for i in range(3) for solver in solvers])
    brief, whole = (project.cli("report", "out", *flag, env={"COLUMNS": "80"}) for flag in ([], ["--by-problem"]))
    assert ("PROBLEM2" in brief, "PROBLEM2" in whole) == (False, True)
    assert "…penalty.rho=0.6]" in brief
    others = [project.cli(*words, env={"COLUMNS": "80"}) for words in (["solve", "HS71"], ["list", "problems"])]
    assert max(len(line) for text in (whole, *others) for line in text.splitlines()) <= 80
