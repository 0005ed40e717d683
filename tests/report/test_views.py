"""The page follows the reader's choices, and says what the command says."""

import math

import pytest
from helpers import PUBLISHED, Project, record, store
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
    problems: [HS6, HS7, HS26, HS39, {{name: HS71, tags: [hard]}}, {{name: HS100, tags: [hard]}}, BT1, BT7, MARATOS]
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
            assert "here is no clear difference" in view.advice or "No clear difference" not in verdicts
    assert "slsqp" not in "".join(browser.texts("#summary-view, #runs-view td, #diagnostics"))
    assert browser.errors() == []


def test_no_advice_names_a_hidden_solver(mixed, browser):
    browser.open(mixed.out)
    for box in browser.find_elements(By.CSS_SELECTOR, ".solvers input")[:2]:
        box.click()
    assert browser.texts(".recommendation")[0] == commanded(mixed.out, solvers=SOLVERS[2:]).advice
    browser.choose("metric", "iterations")
    assert "--solver reversed-newton --solver slsqp" in browser.texts("#summary-view")[0]
    assert "coleman-conn" not in browser.texts("#summary-view")[0]


def test_a_tag_limits_the_advice_the_profile_and_the_runs(mixed, browser, tmp_path):
    browser.open(mixed.out)
    browser.choose("only", "tag hard")
    assert browser.texts(".recommendation")[0] == commanded(mixed.out, kind="hard").advice
    assert "solved 4 of 4" in browser.texts(".recommendation")[0]
    assert set(browser.texts("#runs-view td:first-child")) == {"HS71", "HS100"}
    assert browser.plotted("profile")[1]["y"] == [0, 0.25, 0.5, 0.75, 1, 1]
    rb.write_report(mixed.out, tmp_path, kind="hard", plotted=["HS100"])
    figure = (tmp_path / "profiles/convergence.svg").read_text(encoding="utf-8")
    assert ("HS100" in figure, "HS71" in figure) == (True, False)
    with pytest.raises(rb.InputError, match="tag hard"):
        rb.write_report(mixed.out, tmp_path, kind="tag hrad")


def test_back_and_a_reload_keep_the_page_the_order_and_the_place(mixed, browser):
    def seen():
        return browser.texts("#runs-view output, #runs-view td"), browser.execute_script("return Math.round(scrollY)")

    browser.open(mixed.out)
    browser.find_element(By.CSS_SELECTOR, "#runs-view th:nth-child(11)").click()
    browser.find_element(By.CSS_SELECTOR, "#runs-view button:nth-of-type(2)").click()
    row = browser.find_element(By.CSS_SELECTOR, "#runs-view tbody tr:nth-child(9)")
    browser.execute_script("arguments[0].scrollIntoView({block: 'center'})", row)
    before = seen()
    assert "page 2 of" in before[0][0]
    browser.execute_script("arguments[0].click()", row)
    assert seen()[1] != before[1]
    browser.back()
    assert seen() == before
    browser.refresh()
    assert seen() == before


def test_a_filter_takes_a_bound_that_is_met(mixed, browser):
    browser.open(mixed.out)
    counts = [run.iterations for run in rb.load_results(mixed.out) if run.tolerance == 1e-8]
    browser.find_element(By.CSS_SELECTOR, "#runs-view input[name=iterations]").send_keys(f">={max(counts)}")
    assert browser.texts("#runs-view td:nth-child(11)") == [str(max(counts))] * counts.count(max(counts))


def test_a_solved_curve_ends_at_the_tables_value_and_an_unknown_case_is_named(mixed, browser):
    browser.open(mixed.out)
    browser.get(f"{browser.current_url}#problem=HS71&start=1")
    runs = [run for run in rb.load_results(mixed.out) if (run.problem, run.start, run.tolerance) == ("HS71", 1, 1e-8)]
    ends = [curve["y"][-1] for curve in browser.plotted("plot")]
    assert ends == pytest.approx([max(run.infeasibility, run.stationarity) for run in runs], rel=0.01, abs=1e-16)
    browser.get(browser.current_url.replace("HS71", "HS999"))
    assert "There is no case HS999, start 1" in browser.texts("#case-message")[0]


def test_a_phone_shows_whole_titles_and_keeps_the_solver_in_sight(mixed, browser):
    browser.resize(390, 800)
    browser.open(mixed.out)
    box = "return document.querySelector(arguments[0]).getBoundingClientRect()"
    browser.execute_script("document.querySelector('#runs-view .wide').scrollLeft = 600")
    for selector in "#profile .xtitle", "#runs-view td:nth-child(2)":
        place = browser.execute_script(box, selector)
        assert 0 <= place["left"] < place["right"] <= 390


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
    assert math.isnan(Traces(results.records, [project.out]).errors(results, ["wild"], ["HS7"])["HS7"]["wild"][-1])
    assert "not finite after this" in (project.out / "profiles/convergence.svg").read_text(encoding="utf-8")
    browser.open(project.out)
    curve = browser.plotted("plot")[-1]
    assert (curve["y"][-1], curve["marker"]["symbol"][-2]) == (None, "star")
    assert "stops being finite; goes past the edge" in browser.texts("#diagnostics tbody tr")[-1]
    assert browser.execute_script("return plot.layout.xaxis.range[1]") < 100


def test_a_laptop_shows_every_solver_of_a_failed_case_with_its_reason_and_a_word_on_zeros(project, browser):
    solvers = [*PUBLISHED, "reversed-robust", "reversed-newton", "slsqp"]
    project.write("study.yaml", f"{{problems: [SSINE], solvers: {solvers}, limits: {{iterations: 60}}}}")
    project.run("--report")
    browser.resize(1280, 800)
    browser.open(project.out)
    assert sorted(browser.texts("#diagnostics td:first-child")) == sorted(solvers)
    hidden = "const box = diagnostics.parentElement; return box.scrollHeight - box.clientHeight"
    assert browser.execute_script(hidden) <= 1
    reason = browser.find_element(By.CSS_SELECTOR, "#diagnostics td:nth-child(6)").rect
    assert reason["width"] >= 300
    assert reason["x"] + reason["width"] <= 1280
    browser.choose("quantity", "stationarity")
    assert "cannot show 0" in browser.texts("#case-message")[0]
    message = browser.find_element(By.CSS_SELECTOR, "#runs-view td:last-child").rect
    assert message["x"] + message["width"] <= 1280


def test_a_solver_that_measures_no_stationarity_has_an_error_only_where_it_was_judged(project):
    project.write("study.yaml", "{problems: [HS35], solvers: [cobyqa], variations: [no-derivatives], tolerance: 1e-3}")
    project.run()
    results = Choices().results(merge([project.out]), 1e-3)
    (run,) = results.records
    *before, last = Traces([run], [project.out]).errors(results, ["cobyqa"], [run["problem"]])[run["problem"]]["cobyqa"]
    assert set(map(math.isnan, before)) == {True}
    assert 10**last == pytest.approx(max(run["stationarity"], run["infeasibility"]))


def test_a_solved_curve_under_noise_ends_at_the_tables_value(project, browser):
    study = "{problems: [HS7], solvers: [reversed-robust, slsqp], variations: [noisy]"
    project.write("study.yaml", study + ", tolerance: 1e-3}")
    project.run("--report")
    runs = rb.load_results(project.out)
    browser.open(project.out)
    browser.choose("problem", runs[-1].problem)
    ends = [max(run.infeasibility, run.stationarity) for run in runs if run.problem == runs[-1].problem and run.solved]
    assert len(ends) == 2
    assert sorted(curve["y"][-1] for curve in browser.plotted("plot")) == pytest.approx(sorted(ends), rel=0.01)


def test_the_steps_of_a_sequence_sort_by_their_numbers(tmp_path, browser):
    rb.write_report(store(tmp_path, [record("loop", "A", step=step) for step in range(12)]))
    browser.open(tmp_path)
    browser.find_element(By.CSS_SELECTOR, "#runs-view th").click()
    assert browser.texts("#runs-view td:first-child") == [f"loop#{step}" for step in range(12)]


def test_the_command_that_the_page_offers_keeps_the_reports_own_options(mixed, browser, tmp_path):
    options = {"metric": "evaluations", "derivative_weight": 5, "focus": "slsqp", "same_minimum": True}
    rb.write_report(mixed.out, tmp_path, **options)
    browser.open(tmp_path)
    browser.choose("only", "tag hard")
    browser.find_element(By.CSS_SELECTOR, ".solvers input").click()
    assert "--derivative-weight 5 --same-minimum --focus slsqp" in browser.texts(".recommendation")[0]


def test_a_reload_keeps_a_table_unfolded(mixed, browser):
    unfolded = "#summary-view details[open] summary"
    browser.open(mixed.out)
    browser.find_element(By.XPATH, "//summary[text()='Problems']").click()
    before = browser.texts(unfolded)
    browser.refresh()
    assert "Problems" in before
    assert browser.texts(unfolded) == before


def test_the_original_problems_are_a_kind_which_the_captions_name(project):
    project.write("study.yaml", "{problems: [HS6, HS7], solvers: [slsqp], variations: [original, permuted]}")
    project.run()
    assert "solved 2 of 2" in rb.write_report(project.out, kind="original").notes[0]
    assert "Only for variation original" in (project.out / "tables/solvers.tex").read_text(encoding="utf-8")
