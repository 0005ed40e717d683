"""The regression gate."""

import platform
from xml.etree import ElementTree

import pytest
from helpers import ROOT, record, store

import rsqp_bench as rb
from rsqp_bench.analysis.regression import gate
from rsqp_bench.report.gate import gate_markdown

BASELINE = ROOT / "results" / "baseline"
OTHERS = [record(f"Q{i}", "A", 100) for i in range(30)]


@pytest.mark.parametrize(
    ("new", "verdict"),
    [
        (record("P", "A", 20), "unchanged"),
        (record("P", "A", 25), "unchanged"),
        (record("P", "A", 26), "regression"),
        (record("P", "A", 10), "improvement"),
        (record("P", "A", None), "regression"),
        (record("P", "A", None, status="crashed"), "regression"),
        (record("P", "B", 20), "regression"),
        (record("P", "A", 20, start=1), "regression"),
        (record("P", "A", 20, objective=0.01), "regression"),
        (record("P", "A", 20, objective=-0.01), "improvement"),
        (record("P", "A", 20, seconds=999.0), "unchanged"),
        (record("P", "A", None, tolerance=1e-9), "incomparable"),
        (record("P", "A", None, n=4), "incomparable"),
        (record("P", "A", None, signature=[1.001]), "incomparable"),
        (record("P", "A", None, signature=[1 + 1e-13]), "regression"),
    ],
)
def test_verdicts(new, verdict):
    report = gate([record("P", "A", 20, tolerance=1e-6, signature=[1.0]), *OTHERS], [new, *OTHERS], rb.Allowance())
    assert (report.findings[0].verdict, report.passed) == (verdict, verdict != "regression")


def test_small_rises_add_up_and_time_counts_only_when_asked():
    assert not gate(OTHERS, [record(run.problem, "A", 110) for run in OTHERS], rb.Allowance()).passed
    slower = [record(run.problem, "A", 100, seconds=200) for run in OTHERS]
    assert [gate(OTHERS, slower, rb.Allowance(seconds=allowed)).passed for allowed in (None, 0.5)] == [
        True,
        False,
    ]


def test_an_empty_comparison_never_passes():
    assert not gate([], [], rb.Allowance()).passed
    assert not gate([], OTHERS, rb.Allowance()).passed
    assert not gate([record("P", "A")], [record("P", "A", n=9)], rb.Allowance()).passed


@pytest.mark.parametrize(
    ("replica", "exempt", "gated"),
    [
        ({"cost": None}, {"cost": None}, {"cost": None, "status": "error"}),
        ({"iterations": 11}, {"iterations": 99}, {"cost": None}),
        ({"iterations": 11}, {"iterations": 99}, {"value_evaluations": 99}),
        ({"iterations": 11}, {"iterations": 99}, {"objective": 1.0}),
        ({"objective": 1.0}, {"objective": 1.0}, {"cost": None}),
        ({"objective": 1.0}, {"objective": 1.0}, {"iterations": 99}),
    ],
)
def test_only_what_varies_among_replicas_is_exempt(replica, exempt, gated):
    baseline = [record("P", "A"), record("P", "A", replica=1, **replica), *OTHERS]
    report = gate(baseline, [record("P", "A", **exempt), *OTHERS], rb.Allowance())
    assert (report.findings[0].verdict, report.passed) == ("unstable", True)
    assert not gate(baseline, [record("P", "A", **gated), *OTHERS], rb.Allowance()).passed


def test_a_maximised_objective_regresses_by_falling():
    runs = [[record("P", "A", objective=value, maximise=True)] for value in (2.0, 1.0)]
    assert [gate(*pair, rb.Allowance()).passed for pair in (runs, runs[::-1])] == [False, True]


def test_the_markdown_fits_a_pull_request_comment():
    broken = [record(f"{'é|' * 300}{i}", "A" * 900, None, status="error", message="<" * 1000) for i in range(500)]
    text = gate_markdown(gate(OTHERS, broken, rb.Allowance()))
    assert len(text.encode()) < 65_536
    assert "Regressions (530)" in text


def test_a_closed_output_does_not_fail_a_passing_gate(project):
    store(project.folder / "old", OTHERS)
    process = project.start("compare", "old", "old", "--junit", "gate.xml")
    process.stdout.close()
    assert (process.stderr.read(), process.wait()) == ("", 0)
    assert ElementTree.parse(project.folder / "gate.xml").find("testsuite").get("failures") == "0"


def test_markdown_and_junit(project):
    name = "<b>|\x01&"
    store(project.folder / "old", [record("P", name), record("Q", name, None)])
    store(project.folder / "new", [record("P", name, None), record("Q", name)])
    project.cli("compare", "old", "new", "--markdown", "pr/gate.md", "--junit", "gate.xml", status=1)
    text = (project.folder / "pr/gate.md").read_text()
    assert "| &lt;b&gt;\\| &amp; | P | no longer solved (stalled) |" in text
    assert "now solved" in text
    suite = ElementTree.parse(project.folder / "gate.xml").find("testsuite")
    assert (suite.get("tests"), suite.get("failures")) == ("2", "1")
    assert "not a result folder" in project.cli("compare", "old", "absent", status=2)


@pytest.mark.parametrize("kernel", [None, "Nehalem"])
@pytest.mark.slow
def test_this_version_passes_its_own_baseline(project, kernel):
    if kernel and platform.machine() != "x86_64":
        pytest.skip("this OpenBLAS kernel is for x86-64")
    env = {"OPENBLAS_CORETYPE": kernel} if kernel else {}
    project.cli("run", ROOT / "configs/regression.yaml", "--out", "out", "--no-report", env=env)
    assert "passed" in project.cli("compare", BASELINE, "out")
    assert rb.compare_results(BASELINE, project.out).compared > 150


@pytest.mark.slow
def test_a_flipped_cross_term_fails_the_baseline(project):
    flip = """
        import rsqp_bench as rb

        step = rb.Subproblem.step
        rb.Subproblem.step = lambda self, w=None, **options: step(self, None if w is None else -w, **options)
    """
    project.write("flip.py", flip)
    project.write("study.yaml", (ROOT / "configs/regression.yaml").read_text(), "plugins: [flip.py]")
    project.run("--jobs", 2)
    project.cli("compare", BASELINE, "out", status=1)
    blamed = {
        finding.solver
        for finding in rb.compare_results(BASELINE, project.out).findings
        if finding.verdict == "regression"
    }
    assert "coordinate-lagrangian" in blamed
    assert not blamed & {"coleman-conn", "nocedal-overton"}


def test_skipped_runs_prove_nothing(tmp_path):
    folder = store(tmp_path, [record("P", "A", None, status="skipped")])
    gate = rb.compare_results(folder, folder)
    assert (gate.passed, gate.compared) == (False, 0)
