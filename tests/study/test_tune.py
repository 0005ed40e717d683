"""The search finds a gain that is there, reports one that is not, and never sees what it keeps aside."""

import math
import sys

import pytest
import yaml
from helpers import record

import rsqp_bench as rb
from rsqp_bench.study.plan import opened_study
from rsqp_bench.study.scripts import loaded_scripts
from rsqp_bench.study.tuning.search import Search

PROBLEMS = (
    "[HS6, HS7, HS26, HS27, HS39, HS40, HS42, HS46, HS77, HS78, HS79, BT1, BT2, BT6, BT11, MARATOS, MWRIGHT, BYRDSPHR]"
)


def test_a_real_gain_carries_over_and_a_second_search_only_reads_the_first(project, monkeypatch):
    # A study in this process would take in the plugins that earlier tests have loaded.
    for script in loaded_scripts():
        monkeypatch.delitem(sys.modules, script.module_name)
    # Coleman–Conn pays for a second gradient in every iteration.
    space = "{correction: [coleman-conn, none], penalty.rho: {low: 0.05, high: 0.2, log: true}}"
    project.write(
        "study.yaml", f"problems: {PROBLEMS}\ntune: {{extends: coleman-conn, space: {space}, trials: 5, held_out: 0.6}}"
    )
    assert "The gain carries over: use tuned.yaml" in project.cli("tune", "study.yaml", "--out", "out", "--jobs", 2)
    tuned = (project.out / "tuned.yaml").read_text()
    assert yaml.safe_load(tuned)["correction"] == {"use": "none"}
    assert rb.solve("HS28", str(project.out / "tuned.yaml")).solved
    assert "carries over" in (project.out / "report.html").read_text(encoding="utf-8")

    checked, searched = rb.load_results(project.out), rb.load_results(project.out / "search")
    assert len({run.solver for run in searched}) == 6
    assert not {run.problem for run in checked} & {run.problem for run in searched}
    rb.tune_study(project.folder / "study.yaml", project.out, jobs=1)
    assert (project.out / "tuned.yaml").read_text() == tuned
    assert rb.load_results(project.out / "search") == searched


def test_one_model_is_split_by_starts_and_no_gain_is_said_plainly(project):
    tune = "{extends: reversed-lagrangian, space: {correction: [coleman-conn]}}"
    study = f"problems: [HS42]\nstarts: {{count: 10}}\ntune: {tune}"
    report = rb.tune_study(project.write("study.yaml", study), project.out, jobs=1)
    assert report.notes[0].startswith("There is no gain: 1 trial")
    checked, searched = ({run.start for run in rb.load_results(out)} for out in (project.out, project.out / "search"))
    assert (len(checked), sorted([*checked, *searched])) == (4, list(range(10)))


@pytest.mark.parametrize(
    ("tune", "message"),
    [
        ("{space: {corection: [none]}}", "nearest is 'correction'"),
        ("{space: {correction: [nome]}}", "nearest is 'none'"),
        ("{space: {penalty.rho: {low: 2, high: 1}}}", "low < high"),
        ("{space: {penalty.rho: {low: -1, high: 1}}}", "greater than 0"),
        ("{space: {penalty.row: [1]}}", "nearest is 'rho'"),
        ("{extends: slsqp}", "only a variant can be tuned"),
        ("{}", "nothing can be kept aside"),
    ],
)
def test_bad_searches(project, tune, message):
    with pytest.raises(rb.InputError, match=message):
        rb.tune_study(project.write("study.yaml", f"problems: [HS6]\ntune: {tune}"), project.out, jobs=1)


@pytest.mark.parametrize(("same_minimum", "score"), [(False, 0.1), (True, 1.0)])
def test_a_trial_gains_nothing_from_another_minimum_under_same_minimum(project, same_minimum, score):
    path = project.write("study.yaml", f"problems: [HS6]\nsame_minimum: {same_minimum}")
    runs = [record("HS6", "reversed-robust", 100), record("HS6", "trial", 10, objective=5.0)]
    with opened_study(path) as setup:
        assert Search(setup, project.folder)._scores(runs, ["HS6"] * 2)["trial"] == pytest.approx(math.log(score))
