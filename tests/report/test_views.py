"""The page follows the reader's choices, and says what the command says."""

import math

import pytest
from helpers import Project
from selenium.webdriver.common.by import By
from selenium.webdriver.common.keys import Keys

import rsqp_bench as rb
from rsqp_bench.analysis.merge import merge
from rsqp_bench.report.choices import Choices
from rsqp_bench.report.traces import Traces
from rsqp_bench.report.views import Views

pytestmark = pytest.mark.slow
SOLVERS = ["coleman-conn", "reversed-robust", "reversed-newton", "slsqp"]
MIXED = f"""
    problems: [HS6, HS7, HS26, HS39, HS71, HS100, BT1, BT7, MARATOS]
    solvers: {SOLVERS}
    tolerance: [1e-4, 1e-8]
    starts: {{count: 2, seed: 1}}
    limits: {{iterations: 150}}
"""


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("mixed"))
    project.write("study.yaml", MIXED)
    project.printed = project.run("--report")
    return project


def commanded(folder, **choices):
    merged = merge([folder])
    views = Views(merged, Choices(**choices).settled(merged), None)
    return views.at(views.first)


def test_the_terminal_shows_thirty_lines_at_most(mixed):
    assert "Each rival against" in mixed.printed
    assert len(mixed.printed.splitlines()) <= 30


@pytest.mark.parametrize("width", [80, 112, 200])
def test_the_terminal_explains_only_the_columns_that_fit(mixed, tmp_path, monkeypatch, width):
    monkeypatch.setenv("COLUMNS", str(width))
    header, _, rest = str(rb.write_report([mixed.out], tmp_path)).partition("\n-")
    for column, legend in (("wins", "A win is"), ("minima", "Best minima is")):
        assert (column in header) == (legend in " ".join(rest.split()))
    assert ("minima" in header) == (width == 200)


def test_advice_and_tables_are_the_commands_for_every_metric_and_with_a_solver_hidden(mixed, browser):
    browser.open(mixed.out)
    for solvers in (SOLVERS, SOLVERS[:-1]):
        if solvers != SOLVERS:
            browser.find_element(By.CSS_SELECTOR, ".solvers input[value=slsqp]").click()
        for name in browser.texts("#metric option"):
            tolerance = 1e-4 if name == "iterations" else 1e-8
            browser.choose("metric", name)
            browser.choose("tolerance", f"{tolerance:g}")
            view = commanded(mixed.out, metric=name.replace(" ", "_"), tolerance=tolerance, solvers=solvers)
            assert (browser.texts(".recommendation"), browser.texts(".scope")) == ([view.advice], [""])
            for table in view.tables:
                if table.rows and table.name != "rates-by-run":
                    cells = [cell for row in table.without_empty_columns().cells() for cell in row]
                    assert sorted(browser.texts(f"#table-{table.name} td")) == sorted(cells)
            verdicts = browser.texts("#table-rivals td:last-child")
            assert view.advice.startswith("There is no clear difference") or "No clear difference" not in verdicts
    assert "slsqp" not in "".join(browser.texts("#summary-view, #runs-view td, #diagnostics"))
    assert browser.get_log("browser") == []


def test_a_view_that_was_not_prepared_says_so(mixed, browser):
    browser.open(mixed.out)
    for box in browser.find_elements(By.CSS_SELECTOR, ".solvers input")[:3]:
        box.click()
    assert "is for all solvers" in browser.texts(".scope")[0]
    assert "--solver slsqp" in browser.texts("#summary-view")[0]


def test_the_address_holds_the_view_and_back_returns_to_the_last(mixed, browser):
    browser.open(mixed.out)
    first = browser.texts("#summary-view")
    browser.choose("metric", "factorizations")
    assert [curve["name"] for curve in browser.plotted("profile")] == ["coleman-conn", "reversed-robust"]
    assert "slsqp" in browser.texts("#uncounted")[0]
    browser.back()
    assert browser.texts("#summary-view") == first

    browser.choose("runs-tolerance", "0.0001")
    for name, text in (("problem", "HS7"), ("start", "1"), ("iterations", ">0")):
        browser.find_element(By.CSS_SELECTOR, f"#runs-view input[name={name}]").send_keys(text)
    browser.choose("problem", "BT7")
    address = browser.current_url
    browser.get("about:blank")
    browser.get(address)
    assert abs(browser.execute_script("return convergence.getBoundingClientRect().top")) < 2
    runs = [run for run in rb.load_results(mixed.out) if (run.problem, run.start, run.tolerance) == ("HS7", 1, 1e-4)]
    assert sorted(browser.texts("#runs-view td:nth-child(11)")) == sorted(str(run.iterations) for run in runs)
    browser.find_element(By.CSS_SELECTOR, "#runs-view tbody tr").send_keys(Keys.ENTER)
    assert "problem=HS7&start=1" in browser.current_url


WILD = """
    import numpy as np
    import rsqp_bench as rb

    @rb.register("solver", "wild")
    class Wild:
        def solve(self, run):
            for factor in [*np.linspace(1, 2, 200), np.nan]:
                run.observe(factor * run.x0)
            return rb.Outcome(run.x0, "stalled")
"""


def test_a_long_run_that_stops_being_finite_is_marked_and_squeezes_no_other(project, browser):
    project.write("wild.py", WILD)
    project.write("study.yaml", "{plugins: [wild.py], problems: [HS7], solvers: [slsqp, reversed-robust, wild]}")
    project.run("--report")
    results = Choices().results(merge([project.out]), 1e-6)
    assert math.isnan(Traces(results.records, [project.out]).errors(results, ["wild"], 1)["HS7"]["wild"][-1])
    assert "not finite after this" in (project.out / "profiles/convergence.svg").read_text(encoding="utf-8")
    browser.open(project.out)
    curve = browser.plotted("plot")[-1]
    assert (curve["y"][-1], curve["marker"]["symbol"][-2]) == (None, "star")
    assert "stops being finite; goes past the edge" in browser.texts("#diagnostics tbody tr")[-1]
    assert browser.execute_script("return plot.layout.xaxis.range[1]") < 100
