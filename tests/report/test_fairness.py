"""A report claims nothing that the choice of its solvers, or an unequal footing, has made."""

import csv
import json

import pytest
from helpers import record, store

import rsqp_bench as rb
from rsqp_bench.analysis.paired import Tests as PairedTests
from rsqp_bench.analysis.results import Results
from rsqp_bench.analysis.selection import recommend
from rsqp_bench.report.tables import judge_table


def runs(costs, **fields):
    """`costs` has a list for each solver, and `fields` a mapping for some of them."""
    return [
        record(f"P{i}", solver, cost, **fields.get(solver, {}))
        for solver, own in costs.items()
        for i, cost in enumerate(own)
    ]


def rows(file):
    return list(csv.DictReader(file.read_text(encoding="utf-8").splitlines()))


def test_hiding_solvers_changes_no_p_value(tmp_path):
    """Alone, seven wins out of seven would be clear."""
    store(tmp_path, runs({"A": [10] * 7, "B": range(11, 18), "C": [9, 12] * 3 + [10], "D": [12, 9] * 3 + [10]}))
    rb.write_report(tmp_path)
    cut = rb.write_report(tmp_path, tmp_path / "cut", solvers=["B", "A"])
    p_values = [rows(folder / "tables/pairs.csv")[0]["p (cost)"] for folder in (tmp_path, tmp_path / "cut")]
    assert p_values[0] == p_values[1] == str(6 * 2 / 2**7)
    assert "no clear difference" in cut.notes[0]
    assert any("2 of the 4 solvers" in note for note in cut.notes)


def test_a_focus_that_was_chosen_afterwards_is_said(tmp_path):
    notes = rb.write_report(store(tmp_path, runs({"A": [10] * 7, "B": [11] * 7})), focus="A").notes
    assert any("did not name A as its focus" in note for note in notes)


def test_solvers_are_level_only_if_no_pair_of_them_differs():
    """A is erratic, and so like both of the others."""
    costs = {"A": [5, 90] * 8 + [20], "B": [20] * 16 + [None], "C": [22] * 16 + [None]}
    found = recommend(PairedTests(Results.of(runs(costs)), "iterations"))
    assert (found.alike, found.level, found.outdone) == (["B", "C"], ["A", "B"], {"C": "B"})


@pytest.mark.parametrize("status", ["error", "skipped"])
def test_a_rival_that_could_not_start_has_not_lost(tmp_path, status):
    broken = {"status": status, "message": "no licence"}
    report = rb.write_report(store(tmp_path, runs({"A": [10] * 12, "B": [None] * 12}, B=broken)))
    assert report.notes[0] == "A solved 12 of 12 cases, and no other solver could start."
    assert "B could not start on any case, which is no loss: no licence." in report.notes
    assert (report.others[0].rows[0][-1], report.solvers.rows[0][2]) == ("Could not start", pytest.approx(10))


@pytest.mark.parametrize("mark", [{"own_test": True}, {"hessian_evaluations": None}], ids=["now", "older formats"])
def test_a_claim_against_a_program_says_that_it_ran_on(tmp_path, mark):
    exact = {"hessian_evaluations": 5}
    report = rb.write_report(store(tmp_path, runs({"A": [10] * 12, "B": [12] * 12}, A=exact, B=exact | mark)))
    assert "B runs on to its own test" in report.notes[0]
    assert report.others[0].rows[0][-1] == "Clearly dearer, but it runs on to its own test"


def test_a_profile_gives_the_wins_of_the_table(tmp_path, browser):
    store(tmp_path, runs({"A": [10, 30], "B": [20, 20], "N": [5, 5]}, N={"hessian_evaluations": 5}))
    rb.write_report(tmp_path)
    profile = rows(tmp_path / "profiles/derivative_evaluations.csv")
    assert {row["solver"]: row["fraction"] for row in profile if row["tau"] == "1.0"} == {"A": "0.5", "B": "0.5"}
    assert [row["wins"] for row in rows(tmp_path / "tables/solvers.csv")] == ["1", "1", ""]
    browser.open(tmp_path)
    assert [(curve["name"], curve["x"][1]) for curve in browser.plotted("profile")] == [("A", 1), ("B", 1)]
    assert "omits part of their work: N" in browser.texts("#uncounted")[0]


def test_restarts_are_shown_where_they_changed_a_result(tmp_path):
    stored = [*runs({"A": [10] * 3, "B": [10] * 3}), record("Q", "A", restarts=2), record("R", "A", None, restarts=8)]
    report = rb.write_report(store(tmp_path, stored))
    assert "Some cases were solved only after a restart, which no peer makes: 1 by A." in report.notes
    assert [row["by restart"] for row in rows(tmp_path / "tables/solvers.csv")] == ["1", "0"]
    assert [row[-1] for row in report.problems.rows] == ["", "", "", "restarted: A", ""]


def test_a_solver_that_lacks_some_counts_neither_fails_those_cases_nor_takes_them_from_others(tmp_path):
    stored = [*runs({"A": [10, 10], "B": [5], "C": [9, 20]}), record("P1", "B", derivative_evaluations=None)]
    notes = rb.write_report(store(tmp_path, stored)).notes
    profile = rows(tmp_path / "profiles/derivative_evaluations.csv")
    assert {row["solver"]: row["fraction"] for row in profile if row["tau"] == "1.0"} == {"A": "0.5", "C": "0.5"}
    assert [row["wins"] for row in rows(tmp_path / "tables/solvers.csv")] == ["1", "", "1"]
    assert any("no count of derivative evaluations: B" in note for note in notes)


def test_a_sequence_that_one_solver_skipped_is_drawn(tmp_path):
    steps = [record("loop", "A", step=step) for step in range(3)]
    skipped = [record("loop", "B", None, step=step, status="skipped", derivative_evaluations=None) for step in range(3)]
    rb.write_report(store(tmp_path, [*steps, *skipped, *runs({"A": [5], "B": [5]})]))
    assert (tmp_path / "profiles/sequences.png").is_file()


@pytest.mark.parametrize("leaders", ["A", "AB"])
def test_the_advice_does_not_take_skips_for_a_plain_defeat(tmp_path, leaders):
    rows = runs(dict.fromkeys([*leaders, "C"], [10] * 20))
    for row in [row for row in rows if row["solver"] == "C"][5:]:
        row.update(solved=False, status="skipped")
    said = rb.write_report(store(tmp_path, rows)).notes[0]
    assert "clearly beats C" not in said
    assert "the cases which C skipped count as not solved" in said


def test_a_run_that_was_never_made_is_no_loss(tmp_path):
    notes = rb.write_report(store(tmp_path, runs({"A": [10] * 14, "B": [10] * 5}))).notes
    assert "no clear difference" in notes[0]
    assert any("never made: 9 of B" in note for note in notes)


def test_folders_with_different_limits_say_so_even_after_their_merge(tmp_path):
    folders = [store(tmp_path / solver, runs({solver: [10] * 3})) for solver in "AB"]
    for folder, limit in zip(folders, (5, 1000), strict=True):
        (folder / "manifest.json").write_text(json.dumps({"format": 6, "study": {"limits": {"iterations": limit}}}))
    for report in (rb.write_report(folders, tmp_path / "both"), rb.write_report(tmp_path / "both")):
        assert any("different limits" in note and "iterations 5; iterations 1000" in note for note in report.notes)


def test_a_program_that_ran_on_past_a_limit_is_not_called_less_reliable_in_silence(tmp_path):
    report = rb.write_report(store(tmp_path, runs({"A": [10] * 12, "B": [None] * 12}, B={"own_test": True})))
    assert "clearly solves more than B" in report.notes[0]
    assert "B runs on to its own test" in report.notes[0]


def test_restarts_that_a_log_does_not_show_are_not_0(tmp_path):
    table = rb.write_report(
        store(tmp_path, runs({"A": [9], "B": [9]}, A={"restarts": 1}, B={"restarts": None, "own_test": True}))
    ).solvers
    assert [row[table.headers.index("by restart")] for row in table.rows] == [1, None]


def test_counts_that_are_partly_unknown_have_no_total():
    known = {"judge_derivative_evaluations": 1}
    found = Results.of([record("P", "A", **known), record("Q", "A", **known, derivative_evaluations=None)])
    assert judge_table(found).rows == [["A", None, 2]]


def test_a_focus_is_not_said_to_have_come_first(tmp_path):
    said = rb.write_report(store(tmp_path, runs({"A": [10], "B": [20]})), focus="B").notes[0]
    assert ("B, the focus" in said, "came first" in said) == (True, False)
