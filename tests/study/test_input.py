"""Study files as people write them."""

import io
import re
import sys
from contextlib import chdir, redirect_stderr
from unittest.mock import patch

import pytest
from helpers import ROOT

import rsqp_bench as rb
from rsqp_bench.cli import main
from rsqp_bench.study import instances
from rsqp_bench.study.plan import plan_study

CLEAN = "# Größe – test\nproblems: [HS6]\nsolvers: [{name: café, extends: slsqp}]\ntolerance: 0.000001\n"
SAVED = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "windows-1252": CLEAN.encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n").encode(),
    "1e-6": CLEAN.replace("0.000001", "1e-6").encode(),
}


def run_in_process(project, status):
    """The console script's entry point, without the second that a new interpreter costs."""
    errors = io.StringIO()
    arguments = ["rsqp-bench", *map(str, project.command())]
    with (
        chdir(project.folder),
        patch.object(sys, "argv", arguments),
        redirect_stderr(errors),
        pytest.raises(SystemExit) as end,
    ):
        main()
    assert end.value.code == status, errors.getvalue()
    return errors.getvalue()


def test_the_same_study_however_it_is_saved(project):
    project.write("study.yaml", CLEAN)
    project.run()
    runs = project.runs()
    assert runs["HS6", "café"].solved
    for content in SAVED.values():
        (project.folder / "study.yaml").write_bytes(content)
        assert "1 of 1 runs are already stored" in run_in_process(project, 0)
        assert project.runs() == runs


P, S = "problems: [HS6]\n", "solvers: [slsqp]\n"
BOMB = "a0: &a0 [x, x, x, x, x, x, x, x, x]\n" + "".join(f"a{i}: &a{i} [{f'*a{i - 1}, ' * 9}]\n" for i in range(1, 12))


def variant(*lines):
    return P + "solvers:\n  - extends: reversed-lagrangian\n" + "".join(f"    {line}\n" for line in lines)


def design(kind, *lines):
    return (
        P
        + f"solvers:\n  - {kind}:\n      extends: reversed-lagrangian\n"
        + "".join(f"      {line}\n" for line in lines)
    )


FAULTS = [
    (P + S + "tolerence: 1e-6", 3, "nearest is 'tolerance'"),
    (P + S + "limits:\n  iterations: 5\n  second: 1", 5, "nearest is 'seconds'"),
    (P + S + "problems: [HS7]", 3, "'problems' is repeated; it first appears on line 1"),
    (P + "solvers:\n\t- slsqp", 3, "tab"),
    (variant("correction: no"), 4, "reads no as a boolean"),
    (P + S + "tolerance: -1", 3, "greater than 0"),
    (P + S + "tolerance: .nan", 3, "finite"),
    (P + S + "limits: {iterations: many}", 3, "integer"),
    (P + S + "limits: {iterations: true}", 3, "integer"),
    (P + S + "limits: {memory: lots}", 3, "size such as"),
    ("problems: HS6\n" + S, 1, "list"),
    (S + "problems:\n  - HS6\n  - ORTREGD", 4, "nearest is 'ORTHREGD'"),
    (S + "problems:\n  - name: ORTHREGD\n    params: {NPT: 5}", 4, "nearest is 'NPTS'"),
    (S + "problems:\n  - {nme: HS6}", 3, "nearest is 'name'"),
    (S + "problems:\n  - set: cutest-equal", 3, "nearest is 'cutest-equality'"),
    (S + "problems:\n  - set: cutest-equality\n    exclude: [HS66x]", 4, "nearest is 'HS6"),
    (S + "problems:\n  - {set: cutest-equality, max_n: 1}", 3, "selection is empty"),
    (S + "problems: []", 2, "at least 1 item"),
    (S + "problems: [{name: HS6, source: fortran}]", 2, "unknown source"),
    (S + "problems: [{file: absent.py}]", 2, "cannot read"),
    (S + "problems: [{file: model.py, function: biuld}]", 2, "nearest is 'build'"),
    (P + "solvers:\n  - slsqp\n  - reversed-lagrangain", 4, "nearest is 'reversed-lagrangian'"),
    (P + "solvers:\n  - name: slsq", 3, "nearest is 'slsqp'"),
    (P + "solvers:\n  - {name: coleman-conn, basis: coordinate}", 3, "without `extends` must choose"),
    (variant("basis: cordinate"), 4, "nearest is 'coordinate'"),
    (variant("bases: coordinate"), 4, "nearest is 'basis'"),
    (variant("penalty:", "  use: multiplier", "  roh: 1"), 6, "nearest is 'rho'"),
    (variant("penalty: {rho: 0}"), 4, "greater than 0"),
    (variant("line_search: {tau: 0.9}"), 4, "must not exceed"),
    (variant("correction: {damping: false}"), 4, "needs the line search 'unit'"),
    (P + "solvers:\n  - slsqp\n  - {name: slsqp, extends: coleman-conn}", 4, "two solvers have the name"),
    (P + "solvers:\n  - slsqp\n  - slsqp", 4, "two solvers have the name"),
    (P + "solvers:\n  - {name: a, extends: b}\n  - {name: b, extends: a}", 3, "circular extends"),
    (design("grid", "basis: [coordinate, orthogonall]"), 5, "nearest is 'orthogonal'"),
    (design("ablation", "penalty.roh: [1, 2]"), 5, "nearest is 'rho'"),
    (
        design("grid", *(f"thresholds.{key}: {list(range(1, 30))}" for key in ("gamma", "delta", "decay"))),
        3,
        "limit of 2,000",
    ),
    (P + S + "plugins: [broken.py]", 3, r"ZeroDivisionError.*broken.py, line 1"),
    (P + S + "starts: {count: 100000000}", 3, "limit of 1,000,000"),
    (BOMB, 1, "limit of 200,000"),
    ("a: &a [*a]", 1, "nested beyond"),
    ("[" * 5000, 1, "nested beyond"),
    ("name: !!python/object/apply:os.getcwd []", 1, "not supported"),
    ("", 1, "is empty"),
    ("- HS6", 1, "must be a mapping"),
    (P + "solvers:\N{NO-BREAK SPACE}a\nname: b", 2, "no-break space"),
    (P + S + r'name: "\U00110000"', 3, "does not stand for a character"),
    (P + S + r'name: "\ud800"', 3, "does not stand for a character"),
    (P + S + 'limits: {iterations: "1.5"}', 3, "integer"),
    (S + "problems: [cutest-equality]", 2, r"write \{set: cutest-equality\}"),
    (S + "problems: [zzzzqqqq]", 2, "unknown problem 'zzzzqqqq'\n"),
    (P + S + "metric: time", 3, "nearest is 'seconds'"),
    (P, 1, "needs the key 'solvers'"),
]


@pytest.mark.parametrize(
    ("text", "line", "message"), FAULTS, ids=[f"{i}-{fault[2][:20]}" for i, fault in enumerate(FAULTS)]
)
def test_a_fault_is_named_with_its_line_before_any_solving(project, text, line, message):
    project.write("study.yaml", text)
    project.write("model.py", "def build(): ...")
    project.write("broken.py", "1 / 0")
    assert re.match(rf"error: study\.yaml:{line}: .*{message}", run_in_process(project, 2))
    assert not project.out.exists()


def test_faults_of_whole_files(project):
    assert "cannot read study.yaml" in run_in_process(project, 2)
    (project.folder / "study.yaml").write_bytes(CLEAN.encode() + b"# \xff")
    assert "study.yaml:5: the byte 0xff" in run_in_process(project, 2)
    project.write("study.yaml", "#" * 1_000_001)
    assert "limit of 1,000,000 bytes" in run_in_process(project, 2)
    project.write("study.yaml", P + "solvers: [mine.yaml]")
    project.write("mine.yaml", "extends: slsqp\nbasis: coordinate")
    assert "mine.yaml:2: unknown slsqp option 'basis'" in run_in_process(project, 2)


def solvers_of(project, text):
    return plan_study(project.write("study.yaml", text)).manifest["study"]


def test_a_grid_skips_incompatible_combinations_with_the_reason(project):
    study = solvers_of(project, design("grid", "correction: [none, gradient-fd]", "correction.damping: [true, false]"))
    assert list(study["solvers"]) == ["reversed-lagrangian[correction=gradient-fd,correction.damping=True]"]
    assert sorted("unit" in reason for reason in study["skipped"].values()) == [False, False, True]


def test_an_ablation_changes_one_thing_at_a_time(project):
    text = design(
        "ablation",
        "basis: [orthonormal, {use: coordinate, independent: [0]}]",
        "penalty: {use: multiplier, rho: [0.1, 1]}",
    )
    assert [name.removeprefix("reversed-lagrangian") for name in solvers_of(project, text)["solvers"]] == [
        "", "[basis=coordinate(independent=[0])]", "[penalty=multiplier(rho=1)]",
    ]  # fmt: skip


def test_an_entry_with_only_a_name_is_that_solver(project):
    entries = solvers_of(project, P + "solvers: [{name: slsqp}, {name: coleman-conn}, {name: a, extends: slsqp}]")
    names = solvers_of(project, P + "solvers: [slsqp, coleman-conn, {name: a, extends: slsqp}]")
    assert entries["solvers"] == names["solvers"]


def test_an_entry_does_not_change_the_variants_that_extend_its_namesake(project):
    namesake = "{name: reversed-lagrangian, extends: reversed-lagrangian, basis: coordinate}"
    solvers = solvers_of(project, P + f"solvers: [{namesake}, reversed-robust]")["solvers"]
    assert [solver["basis"]["use"] for solver in solvers.values()] == ["coordinate", "automatic"]


def test_anchors_and_merges_work(project):
    text = P + "solvers:\n  - &a {name: a, extends: coleman-conn, basis: coordinate}\n  - {<<: *a, name: b}"
    solvers = solvers_of(project, text)["solvers"]
    assert solvers["a"] == solvers["b"]


SHIPPED = {"suite": 96 * 8, "ablation": 96 * 18, "safeguards": 110 * 3 * 13, "second-order": 98 * 6}
SHIPPED_WITH_PEERS = {"peers": 96 * 7, "large": 8 * 6, "scale": 47 * 8, "variations": 96 * 8 * 4}
SHIPPED_WITH_PEERS |= {"general": 363 * 11, "general-moved": 363 * 2 * 6, "general-large": 64 * 6, "exact": 459 * 3}
SHIPPED |= {"globalisation": 96 * 7, "simulators": 38 * 7, "black-boxes": 30 * 5 * 3}


@pytest.mark.parametrize(("name", "runs"), (SHIPPED | SHIPPED_WITH_PEERS).items())
def test_the_shipped_studies_are_valid(name, runs):
    if name in SHIPPED_WITH_PEERS:
        pytest.importorskip("casadi")
        pytest.importorskip("unopy")
    assert len(plan_study(ROOT / "configs" / f"{name}.yaml").tasks) == runs


def test_quoted_numbers_are_numbers_where_one_is_due_and_tagged_text_is_text(project):
    text = """
        name: !!str 2024
        problems: [{name: ORTHREGD, params: {NPTS: "5"}}]
        solvers: [{name: a.inf, extends: coleman-conn, penalty: {rho: "1e-2"}}]
        limits: {iterations: "1000", seconds: '5'}
        starts: {count: 1e1}
    """
    study = solvers_of(project, text)
    assert (study["name"], study["limits"]["iterations"], study["starts"]["count"]) == ("2024", 1000, 10)
    assert (study["problems"][0]["params"], study["solvers"]["a.inf"]["penalty"]["rho"]) == ({"NPTS": 5}, 0.01)


@pytest.mark.parametrize(
    ("size", "rest"),
    [
        (1000, "solvers: [slsqp, reversed-robust]"),
        (800, "solvers: [{grid: {extends: reversed-lagrangian, basis: [coordinate, orthonormal]}}]"),
        (500, "solvers: [slsqp]\nvariations: [original, permuted, implied]\ntolerance: [1e-3, 1e-6]"),
    ],
)
def test_too_many_runs_are_refused_before_any_is_formed(project, monkeypatch, size, rest):
    formed, values = [], list(range(size))
    monkeypatch.setattr(instances, "instance_name", lambda *given: formed.append(given))
    project.write("model.py", "def build(a, b): pass")
    study = project.write("s.yaml", f"problems: [{{file: model.py, params: {{a: {values}, b: {values}}}}}]\n{rest}")
    with pytest.raises(rb.InputError, match="past the limit of 1,000,000"):
        rb.run_study(study, project.out)
    assert len(formed) == 1
