"""Best known values, and what a report makes of them."""

import csv

import pytest
from helpers import record, store

import rsqp_bench as rb
from rsqp_bench.analysis.references import Reference, overridden, read_references

NAMES = [f"{letter}{letter}{letter}X" for letter in "ABCDEFGHIJKL"]


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def reported(tmp_path, runs, solu=None, **options):
    references = None
    if solu is not None:
        references = tmp_path / "best.solu"
        references.write_text(solu)
    report = rb.write_report(store(tmp_path / "out", runs), references=references, **options)
    return " ".join(report.notes), tmp_path / "out"


def test_both_kinds_of_file_are_read(tmp_path):
    (tmp_path / "a.solu").write_text("=opt= a 1.5\n=best=  b -2\n=bestdual= b -3\n=inf= c\n=unkn= d\n")
    (tmp_path / "a.csv").write_text("Name, Objective, proven\na.nl,1.5,yes\nb,-2\nc,\n")
    assert read_references(tmp_path / "a.solu") == {"a": Reference(1.5, 1.5), "b": Reference(-2, -3)}
    assert read_references(tmp_path / "a.csv") == {"a": Reference(1.5, 1.5), "b": Reference(-2)}


@pytest.mark.parametrize("delimiter", [";", "\t"])
def test_a_spreadsheet_may_choose_the_delimiter(tmp_path, delimiter):
    (tmp_path / "a.csv").write_text("problem|best\nA[N=1,M=2]|-1.5\n".replace("|", delimiter))
    assert read_references(tmp_path / "a.csv") == {"A[N=1,M=2]": Reference(-1.5)}


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.solu", "=opt= a\n", "a.solu:1: a line must be"),
        ("a.solu", "=opt= a 1\n=best= b x\n", "a.solu:2: 'x' is not a number"),
        ("a.solu", "=opt= a 1\n=best= a 2\n", "two different values"),
        ("a.csv", "a,1\nb,2\n", "names the columns"),
        ("a.csv", "problem,best\n", "no values"),
    ],
)
def test_a_faulty_file_names_the_cause(tmp_path, name, text, cause):
    (tmp_path / name).write_text(text)
    with pytest.raises(rb.InputError, match=cause):
        read_references(tmp_path / name)


def test_gaps_follow_the_models_sense_and_the_study_stands_in(tmp_path):
    runs = [
        record("low", "a", objective=110.0),
        record("low", "b", objective=100.05),
        record("high", "a", objective=3.0, maximise=True),
        record("high", "b", None, maximise=True),
        record("unknown", "a", objective=0.5),
        record("unknown", "b", objective=0.25),
    ]
    _, out = reported(tmp_path, runs, "=opt= low 100\n=best= high 4\n")
    gaps = {(row["problem"], row["solver"]): row["gap"] and float(row["gap"]) for row in rows(out / "runs.csv")}
    assert [gaps[run.problem, run.solver] for run in runs] == pytest.approx([0.1, 5e-4, 0.25, "", 0.25, 0])
    assert [row["at best"] for row in rows(out / "tables/quality.csv")] == ["0", "2"]
    assert "No value was known for unknown" in (out / "summary.md").read_text()


def test_hiding_the_best_solver_changes_no_gap(tmp_path):
    runs = [record("p", "a", objective=2.0), record("p", "b", objective=1.0)]
    _, out = reported(tmp_path, runs, solvers=["a"])
    assert float(rows(out / "runs.csv")[0]["gap"]) == 1


def test_a_point_below_a_proven_optimum_is_suspect_and_wins_nothing(tmp_path):
    runs = [record(name, solver, objective=f) for name in NAMES for solver, f in (("a", 1.0), ("b", 0.5))]
    notes, out = reported(tmp_path, runs, "".join(f"=opt= {name} 1\n" for name in NAMES))
    assert "suspect, since they beat a proven optimum or bound: b on AAAX" in notes
    assert "better minima" not in notes
    assert [(row["at best"], row["suspect"]) for row in rows(out / "tables/quality.csv")] == [("12", ""), ("0", "12")]


def test_better_minima_come_before_a_lower_cost(tmp_path):
    runs = [record(name, "cheap", 10, objective=2.0) for name in NAMES]
    runs += [record(name, "thorough", 500 + i, objective=1.0) for i, name in enumerate(NAMES)]
    notes, _ = reported(tmp_path, runs)
    assert notes.startswith(
        "Use thorough, which solved 12 of 12 cases. It clearly ends at better minima than cheap, but"
    )


def test_a_search_is_charged_until_it_reached_the_best(project):
    project.write("best.csv", "problem,best\nHS44,-15\n")
    project.write(
        "study.yaml",
        """
        problems: [HS44]
        solvers: [{name: few, extends: multistart, starts: 10}, {name: many, extends: multistart, starts: 30}]
        references: best.csv
        """,
    )
    project.cli("run", "study.yaml", "--out", "out", "--jobs", 1)
    assert {(row["tau"], row["fraction"]) for row in rows(project.out / "profiles/best.csv")} == {("1.0", "1.0")}
    assert len({row["tau"] for row in rows(project.out / "profiles/derivative_evaluations.csv")}) == 2
    project.cli("archive", "out", "--out", "kept")
    assert (project.folder / "kept/inputs/best.csv").is_file()


def test_the_built_in_problems_carry_their_values(project):
    project.write("study.yaml", "problems: [HS55]\nsolvers: [reversed-robust]\n")
    project.cli("run", "study.yaml", "--out", "out", "--jobs", 1)
    (run,) = rows(project.out / "runs.csv")
    assert float(run["gap"]) == pytest.approx((float(run["objective"]) - 19 / 3) / (19 / 3), abs=1e-6)


def test_a_later_bound_leaves_the_known_value():
    earlier = {"P": Reference(1.0), "Q": Reference(2.0)}
    later = {"P": Reference(bound=0.0), "Q": Reference(3.0)}
    assert overridden(earlier, later) == {"P": (1.0, 0.0), "Q": (3.0, None)}
