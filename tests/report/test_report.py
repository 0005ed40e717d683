"""Reports, opened by the programs that will open them."""

import csv
import json
import re
import shutil
import subprocess
from xml.etree import ElementTree

import pytest
from helpers import Project, record, store
from selenium.webdriver.common.by import By

import rsqp_bench as rb
from rsqp_bench.analysis.merge import merge
from rsqp_bench.terminal.progress import broken_runs

SCRIPT = "</script><img src=x onerror=\"document.title='ran'\">"
NAMES = [SCRIPT, "=1+1", "_a|b $\\frac{ 100% ^~#&", "[x]* ζ é 日本"]


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("report"))
    bases = ["slsqp", "coleman-conn", "nocedal-overton", "reversed-robust"]
    solvers = [{"name": name, "extends": base} for name, base in zip(NAMES, bases, strict=True)]
    study = {"name": "<i>x</i>", "problems": ["HS6", "HS61", "HS7", "HS28"], "solvers": solvers}
    project.write("study.yaml", json.dumps(study | {"starts": {"count": 2}}))
    project.run("--report")
    return project.out


def test_names_stay_text(out):
    with (out / "runs.csv").open(encoding="utf-8") as file:
        assert {row["solver"] for row in csv.DictReader(file)} == {*NAMES, "'=1+1"} - {"=1+1"}
    table = (out / "tables/solvers.md").read_text(encoding="utf-8")
    assert {line.replace("\\|", "").count("|") for line in table.splitlines()} == {10}
    assert "<img" not in (out / "summary.md").read_text(encoding="utf-8")
    assert ElementTree.parse(out / "profiles/seconds.svg").getroot().tag.endswith("svg")
    assert NAMES[2] in (out / "profiles/seconds.svg").read_text(encoding="utf-8")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_latex_tables_compile_and_fit_an_article(out, tmp_path):
    tables = "\n\n".join(path.read_text(encoding="utf-8") for path in sorted(out.glob("tables/*.tex")))
    document = rf"\documentclass{{article}}\begin{{document}}{tables}\end{{document}}"
    (tmp_path / "all.tex").write_text(document, encoding="utf-8")
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "all.tex"],
        cwd=tmp_path,
        capture_output=True,
        check=False,
    )
    assert done.returncode == 0, done.stdout.decode(errors="replace")
    assert b"Overfull" not in done.stdout, done.stdout.decode(errors="replace")


def test_the_page_in_a_browser(out, browser):
    browser.open(out)
    assert browser.title == "<i>x</i> · rsqp-bench"
    assert browser.texts("#table-solvers td:first-child") == NAMES
    assert browser.texts("#runs-view output") == ["32 runs, page 1 of 2"]
    assert "HS61" in browser.texts("#failures-view td:first-child")

    browser.find_element(By.CSS_SELECTOR, "#runs-view input").send_keys("hs7")
    assert browser.texts("#runs-view td:first-child") == ["HS7"] * 8
    header = browser.find_element(By.CSS_SELECTOR, "#runs-view th:nth-child(11)")
    for is_descending in (False, True):
        header.click()
        iterations = list(map(int, browser.texts("#runs-view td:nth-child(11)")))
        assert iterations == sorted(iterations, reverse=is_descending) != iterations[::-1]

    runs = {(run.problem, run.solver): run for run in rb.load_results(out) if run.start == 0}
    browser.choose("problem", "HS7")
    assert len(browser.texts("#plot .scatterlayer .trace")) == len(browser.texts("#diagnostics tbody tr")) == 4
    assert [curve["x"][-1] for curve in browser.plotted("plot")] == [runs["HS7", name].iterations for name in NAMES]
    assert browser.execute_script("return document.getElementById('plot').layout.xaxis.type") == "linear"
    browser.choose("against", "evaluations")
    last = runs["HS7", NAMES[-1]]
    assert browser.plotted("plot")[-1]["x"][-1] == last.value_evaluations + last.derivative_evaluations

    browser.choose("metric", "iterations")
    assert "least iterations" in browser.texts("#summary-view")[0]
    assert browser.texts("#table-solvers th")[:3] == ["solver", "solved", "iterations"]
    with (out / "profiles/iterations.csv").open(encoding="utf-8") as file:
        corners = {float(row["tau"]) for row in csv.DictReader(file)}
    assert {x for curve in browser.plotted("profile") for x in curve["x"][:-1]} == corners
    for box in browser.find_elements(By.CSS_SELECTOR, ".solvers input")[1:4]:
        box.click()
    (alone,) = browser.plotted("profile")
    assert set(alone["x"][:-1]) == {1}
    assert f"HS7: {runs['HS7', NAMES[0]].iterations} iterations" in alone["text"]

    browser.find_element(By.CSS_SELECTOR, "#runs-view tbody tr:last-child td").click()
    browser.choose("quantity", "f")
    browser.get("about:blank")
    browser.back()
    (moved,) = [run for run in rb.load_results(out) if (run.problem, run.solver, run.start) == ("HS7", NAMES[0], 1)]
    browser.get(re.sub(r"start=\d", "start=1", browser.current_url))
    browser.refresh()
    assert browser.plotted("plot")[0]["y"][-1] == pytest.approx(moved.objective)
    assert len(browser.plotted("plot")) == 1

    assert browser.execute_script("return [...document.images].map(image => image.naturalWidth > 0)") == [True] * 7
    for width, selector in ((1366, "#failures-view td"), (1366, "#runs-view td"), (390, ".plot svg")):
        browser.resize(width, 800)
        browser.refresh()
        boxes = [element.rect for element in browser.find_elements(By.CSS_SELECTOR, selector)]
        assert width / 2 < max(box["x"] + box["width"] for box in boxes) <= width
    assert browser.title == "<i>x</i> · rsqp-bench"
    assert browser.errors() == []


def test_report_merges_folders_and_writes_the_known_profile(project):
    for solver, times in {"A": [3, 5, 8, None, None], "B": [12, 2.5, 4, 0.1, None], "C": [None] * 5}.items():
        store(project.folder / solver, [record(f"P{i}", solver, time) for i, time in enumerate(times)])
    project.cli("report", "A", "B", "C", "A", "--out", "out", "--metric", "seconds")
    with (project.out / "profiles/seconds.csv").open() as file:
        rows = [(row["solver"], float(row["tau"]), float(row["fraction"])) for row in csv.DictReader(file)]
    assert rows == [
        ("A", 1, 0.2),
        ("A", 2, 0.6),
        ("A", 4, 0.6),
        ("B", 1, 0.6),
        ("B", 4, 0.8),
        ("C", 1, 0),
        ("C", 4, 0),
    ]


def test_merging_keeps_different_runs_of_one_name_apart(tmp_path):
    old, new = (
        store(tmp_path / "old", [record("P", "A", 5, tolerance=1e-6)]),
        store(tmp_path / "new", [record("P", "A", 7)]),
    )
    assert {run.solver: run.iterations for run in merge([old, new]).records} == {"A": 5, "A@new": 7}
    with pytest.raises(rb.InputError, match="different tolerances"):
        merge([old, store(tmp_path / "loose", [record("Q", "A", tolerance=1e-3)])])


def test_a_damaged_line_is_named(tmp_path):
    (store(tmp_path, []) / "runs.jsonl").write_text("{oops\n")
    with pytest.raises(rb.InputError, match=r"runs\.jsonl:1: not valid JSON"):
        rb.load_results(tmp_path)


def test_figures_ignore_the_users_matplotlib_settings(project):
    store(project.out, [record("P", "A"), record("P", "B", 20)])
    project.cli("report", "out")
    plain = (project.out / "profiles/seconds.png").read_bytes()
    project.write("matplotlibrc", "savefig.bbox: tight\nlegend.fontsize: 30\nlegend.borderaxespad: 9")
    project.cli("report", "out", env={"MPLBACKEND": "module://matplotlib_inline.backend_inline"})
    assert (project.out / "profiles/seconds.png").read_bytes() == plain


@pytest.mark.parametrize("name", ["# 1", "- a", "1. b", "    code"])
def test_a_name_begins_no_block_of_markdown(tmp_path, name):
    rb.write_report(store(tmp_path, [record("P", name)]))
    advice = (tmp_path / "summary.md").read_text(encoding="utf-8").splitlines()[2]
    assert re.match(r"[-# ]|\d\.", advice) is None
    assert advice.replace("\\", "").startswith(name.strip())


def test_runs_that_broke_alike_are_listed_once():
    runs = [record("P", "A", None, start=start, status="error", message="no mesh") for start in range(3)]
    assert broken_runs(runs).splitlines()[1:] == ["  A on P: error: no mesh (3 runs)"]


def test_the_judges_cost_stands_beside_the_solvers(project):
    study = project.write("s.yaml", "{problems: [HS7, HS71], solvers: [reversed-robust]}")
    project.cli("run", study, "--out", project.out)
    (row,) = csv.DictReader((project.out / "tables/judge.csv").read_text().splitlines())
    results = [rb.solve(name) for name in ("HS7", "HS71")]
    assert int(row["derivatives"]) == sum(result.derivative_evaluations for result in results)
    assert int(row["judge's derivatives"]) == sum(result.judge_derivative_evaluations for result in results) > 0
    assert float(row["judge's seconds"]) > 0
