"""The gate on what a solver says."""

import shutil
from xml.etree import ElementTree

import numpy as np
import pytest
from helpers import program, record

import rsqp_bench as rb
from rsqp_bench.analysis.regression import Allowance, gate
from rsqp_bench.judging.multipliers import multiplier_error
from rsqp_bench.records import has_started
from rsqp_bench.registry import forget
from rsqp_bench.report.gate import gate_junit, gate_markdown

FAILED = {"cost": None, "infeasibility": 1.0}
RIGHT = {"multiplier_error": 1e-9}


def finding(old, new, *replicas):
    baseline = [record("P", "A", **old), *(record("P", "A", replica=1, **each) for each in replicas)]
    return gate(baseline, [record("P", "A", **new)], rb.Allowance()).findings[0]


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ({}, {"status": "infeasible"}, "it says infeasible at a solution, and said converged"),
        ({}, {"status": "stalled"}, "it says stalled at a solution"),
        ({"status": "stalled"}, {"status": "unbounded"}, "it says unbounded at a solution"),
        (FAILED, FAILED | {"status": "converged"}, "it says converged at a point that is no solution"),
        (FAILED, FAILED | {"status": "infeasible", "infeasibility": 0.0}, "infeasible at a feasible point"),
        (RIGHT, {"multiplier_error": 2.0}, "the error in its multipliers 1e-09 → 2"),
        ({"exit_status": 0}, {"exit_status": 1}, "exit status 0 → 1"),
    ],
)
def test_a_claim_that_gets_worse_fails_and_one_that_gets_better_is_a_gain(old, new, said):
    worse = finding(old, new)
    assert (worse.verdict, said in worse.reason) == ("regression", True)
    assert finding(new, old).verdict == "improvement"
    assert finding(new, new).verdict == "unchanged"
    assert finding(old, new, new).verdict == "unstable"


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        (RIGHT, {}, "no longer gives its multipliers"),
        ({}, {"iterations": None}, "no longer reports iterations"),
        ({"hessian_evaluations": 5}, {"hessian_evaluations": None}, "no longer reports hessian_evaluations"),
        ({"hessian_evaluations": 0}, {"hessian_evaluations": None}, "no longer reports hessian_evaluations"),
        (FAILED | {"iterations": 7}, FAILED | {"iterations": None}, "no longer reports iterations"),
        (FAILED | {"exit_status": 0}, FAILED | {"exit_status": 3}, "exit status"),
        (FAILED, {"status": "infeasible"}, "infeasible at a solution"),
        (FAILED | {"status": "infeasible"}, FAILED | {"status": "unbounded"}, "it says unbounded, and said infeasible"),
    ],
)
def test_other_losses(old, new, said):
    worse = finding(old, new)
    assert (worse.verdict, said in worse.reason) == ("regression", True)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (FAILED, FAILED | {"status": "iteration_limit"}),
        (FAILED, FAILED | {"status": "infeasible"}),
        (FAILED, {"status": "stalled"}),
        (RIGHT, {"multiplier_error": 1e-5}),
        ({"multiplier_error": 1e-3}, {"multiplier_error": 3e-3}),
        (
            FAILED | {"exit_status": 0, "iterations": 7},
            FAILED | {"status": "time_limit", "exit_status": -9, "iterations": None},
        ),
    ],
)
def test_what_is_no_worse_passes(old, new):
    assert finding(old, new).verdict != "regression"


def test_an_older_baseline_is_said_to_lack_them():
    report = gate([record("P", "A", format=5)], [record("P", "A", exit_status=1)], rb.Allowance())
    assert (report.passed, "not gated in 1 of the runs" in gate_markdown(report)) == (True, True)
    assert ElementTree.fromstring(gate_junit(report)).find("testsuite").get("skipped") == "1"


def test_a_plugins_multipliers_are_checked_if_it_states_them():
    """On the circle x·x = 2, the least x₀ + x₁ has λ = ½."""
    functions = np.sum, np.ones_like, lambda x: x @ x - 2, lambda x: 2 * x
    problem = rb.Problem.from_functions([2.0, 0.5], *functions)

    @rb.register("solver", "oracle-with-multipliers")
    class Oracle:
        def __init__(self, multiplier: float = 0.5):
            self.multiplier = multiplier

        def solve(self, run):
            run.claim_multipliers([self.multiplier])
            return rb.Outcome([-1.0, -1.0], "converged")

    results = [rb.solve(problem, {"extends": "oracle-with-multipliers", "multiplier": each}) for each in (0.5, -0.5)]
    forget([__name__])
    assert [(result.solved, result.multiplier_error) for result in results] == [(True, 0), (True, pytest.approx(1))]


FLIP_DUALS = """
    import subprocess
    subprocess.run([{pounce!r}, *sys.argv[1:]])
    if (sol := Path("model.sol")).exists() and {is_flipped}:
        lines = sol.read_text().splitlines()
        sizes = lines.index("Options") + 5
        for k in range(sizes + 4, sizes + 4 + int(lines[sizes + 1])):
            lines[k] = repr(-float(lines[k]))
        sol.write_text("\\n".join(lines) + "\\n")
"""


def test_a_program_whose_duals_change_sign_fails_with_its_log(project):
    project.write("study.yaml", "problems: [HS40]\nsolvers: [{name: mine, executable: ./my solver}]")
    for out, is_flipped in ("old", False), ("new", True):
        program(project, FLIP_DUALS.format(pounce=shutil.which("pounce"), is_flipped=is_flipped))
        project.cli("run", "study.yaml", "--out", out, "--no-report")
    printed = project.cli("compare", "old", "new", "--junit", "gate.xml", status=1)
    assert "the error in its multipliers" in printed
    assert "    EXIT: Optimal Solution Found." in printed
    assert "EXIT: Optimal" in ElementTree.parse(project.folder / "gate.xml").find("*/*/failure").text
    assert "inf_pr" in project.cli("replay", "new", "HS40", "mine")


@pytest.mark.parametrize(("noise", "more"), [(None, ""), (2e-4, ""), (None, "variations: [defined-objective]")])
def test_a_black_box_with_random_noise_is_itself_until_it_is_changed(project, noise, more):
    model = """
        import numpy as np, rsqp_bench as rb
        random = np.random.default_rng()

        def build():
            def simulate(x):
                errors = 1e-4 * random.normal(size=2)
                return np.cosh(x[0] - 1) + 3 * x[1] ** 2 + {shift} + errors[0], [x[0] + errors[1]]
            return rb.Problem.from_black_box([-1.2, 1], simulate, constraint_bounds=(-9, 9), noise={noise})
    """
    for out, shift in ("old", 1), ("same", 1), ("changed", 2):
        project.write("m.py", model.format(shift=shift, noise=noise))
        project.write("study.yaml", "problems: [{file: m.py}]\nsolvers: [slsqp]\nlimits: {iterations: 1}\n", more)
        rb.run_study(project.folder / "study.yaml", project.folder / out, report=False)
    gates = [rb.compare_results(project.folder / "old", project.folder / each) for each in ("same", "changed")]
    assert [each.compared for each in gates] == [1, 0]


def test_the_counts_under_random_noise_are_not_gated_and_a_loss_is():
    def noisy(value, cost):
        return {"cost": cost, "signature": [value, 0.0], "signature_noise": [1e-4, 0.0]}

    assert finding(noisy(1.0, 10), noisy(1.0001, 50)).verdict == "unstable"
    assert finding(noisy(500.0, 10), noisy(500.0000001, 50)).verdict == "unstable"
    assert finding(noisy(1.0, 10), noisy(1.0, 50)).verdict == "regression"
    assert finding(noisy(1.0, 10), noisy(1.0001, None)).verdict == "regression"


@pytest.mark.parametrize("price", [1.0, 1e8])
def test_a_priced_slack_does_not_hide_a_wrong_sign(price):
    functions = lambda x: x @ [1, 2, price], lambda x: [1, 2, price], lambda x: [x[:2] @ x[:2] - 5]
    bounds = [-np.inf, -np.inf, 0], np.inf
    problem = rb.Problem.from_functions([1, 1, 1], *functions, lambda x: [[2 * x[0], 2 * x[1], 0]], bounds=bounds)
    point = rb.Evidence.at(problem, np.array([-1.0, -2.0, 0.0]))
    right, wrong = (multiplier_error(point, rb.judge(problem, point.x), np.array([each]), 1e-6) for each in (0.5, -0.5))
    assert (right, wrong) == pytest.approx((0, 1))


def test_a_replay_with_another_exit_status_is_not_reproduced(project):
    project.write("w", f'#!/bin/sh\n{shutil.which("pounce")} "$@"\nexit $(cat {project.folder}/code)\n').chmod(0o755)
    project.write("code", "0")
    project.write("study.yaml", "{problems: [HS6], solvers: [{name: mine, executable: ./w}]}")
    project.run()
    project.write("code", "7")
    assert "exit_status" in project.cli("replay", "out", "HS6", "mine", status=1)


def test_under_a_constant_objective_rounding_in_the_multipliers_is_no_error():
    problem = rb.load_problem("HS8")
    point = rb.Evidence.at(problem, rb.solve(problem).x)
    small, large = (
        multiplier_error(point, rb.judge(problem, point.x), np.full(2, each), 1e-6) for each in (1e-15, 1.0)
    )
    assert small < 1e-12 < 1 < large


def test_a_column_of_large_terms_hides_no_wrong_sign():
    ca = pytest.importorskip("casadi")
    x = ca.SX.sym("x", 3)
    buses = ca.vertcat(x[0] - 1e5 * x[2] - 0.5, x[1] + 1e5 * x[2] - 1.5)
    problem = rb.Problem.from_casadi({"x": x, "f": x[0] ** 2 + x[1] ** 2, "g": buses}, lbg=0, ubg=0)
    point = rb.Evidence.at(problem, np.array([1, 1, 5e-6]))
    errors = [multiplier_error(point, rb.judge(problem, point.x), np.full(2, each), 1e-6) for each in (-2.0, 2.0)]
    assert errors == pytest.approx([0, 1], abs=1e-9)


def test_one_false_claim_does_not_excuse_another():
    claims = [{"cost": None, "infeasibility": 0.0, "status": status} for status in ("infeasible", "converged")]
    assert [finding(*pair).verdict for pair in (claims, claims[::-1])] == ["regression"] * 2


def test_under_random_noise_the_objective_may_move_as_far_as_the_test_allows():
    def noisy(value, objective):
        return {"objective": objective, "tolerance": 1e-3, "signature": [value], "signature_noise": [1e-7]}

    assert finding(noisy(1.0, 0.8), noisy(1.0000001, 0.801)).verdict == "unstable"
    assert finding(noisy(1.0, 0.8), noisy(1.0000001, 1.0)).verdict == "regression"
    assert finding(noisy(1.0, 0.8), noisy(1.0, 0.801)).verdict == "regression"


@pytest.mark.parametrize(("seed", "is_gated"), [(None, False), (0, True)])
def test_relative_noise_is_seen_although_f_is_0_at_the_start(project, seed, is_gated):
    project.write(
        "m.py",
        f"""
        import numpy as np, rsqp_bench as rb

        def build():
            random = np.random.default_rng({seed})
            return rb.Problem.from_black_box([0.0], lambda x: (x @ (x - 2) * (1 + 1e-7 * random.normal()), []))
        """,
    )
    project.write("study.yaml", "{problems: [{file: m.py}], solvers: [slsqp], limits: {iterations: 1}}")
    for out in "old", "new":
        rb.run_study(project.folder / "study.yaml", project.folder / out, report=False)
    keys = "signature", "signature_noise", "fingerprint"
    old, new = ({key: rb.load_results(project.folder / out)[0][key] for key in keys} for out in ("old", "new"))
    assert (finding(old | {"cost": 10}, new | {"cost": 99}).verdict == "regression") == is_gated


def test_a_plugin_that_moves_and_counts_no_iterations_has_not_taken_0():
    @rb.register("solver", "silent")
    class Silent:
        def solve(self, run):
            return rb.Outcome([1.0, 1.0], "converged")

    try:
        assert rb.solve("HS6", "silent").iterations is None
        assert rb.solve("HS6", "silent", x0=[1.0, 1.0]).iterations == 0
    finally:
        forget([__name__])


def test_a_loose_tolerance_does_not_excuse_wrong_multipliers():
    assert finding(RIGHT, {"multiplier_error": 0.05, "tolerance": 1e-3}).verdict == "regression"


def test_any_run_of_a_problem_can_show_that_its_noise_is_random():
    def runs(cost, second_value, noise):
        return [
            record("P", "A", cost, start=start, signature=[value], signature_noise=[noise])
            for start, value in enumerate([1.0, second_value])
        ]

    baseline = runs(10, 1.0, 1e-7)
    candidates = runs(50, 1.0, 1e-7), runs(50, 1.0000001, 1e-7), runs(50, 1.0, 2e-7)
    assert [gate(baseline, each, rb.Allowance()).passed for each in candidates] == [False, True, True]


def test_noise_that_the_start_does_not_show_is_taken_for_random():
    quiet = {"signature": [1.0], "signature_noise": [1e-16]}
    verdicts = [finding(quiet, quiet | {"cost": 50, "caveats": caveats}).verdict for caveats in ([], ["noisy"])]
    assert verdicts == ["regression", "unstable"]


def test_a_small_rise_in_every_count_of_hessians_fails():
    old, new = ([record(name, "A", hessian_evaluations=count) for name in "PQ"] for count in (100, 120))
    assert [each.subject for each in gate(old, new, Allowance()).findings if each.verdict == "regression"] == [
        "overall"
    ]


def test_a_problem_is_followed_when_a_namesake_changes_its_name():
    old = [record("q", "A", entry="first.build")]
    for cost, passes in (10, True), (None, False):
        new = [
            record("q@first.build", "A", cost, entry="first.build"),
            record("q@other.build", "A", entry="other.build"),
        ]
        report = gate(old, new, Allowance())
        assert (report.compared, report.passed) == (1, passes)


def test_a_skip_in_place_of_a_false_claim_is_no_gain():
    assert finding(FAILED | {"status": "converged"}, FAILED | {"status": "skipped"}).verdict == "unchanged"


@pytest.mark.slow
def test_a_solver_that_raises_after_some_evaluations_has_started(project):
    plugin = """
    import rsqp_bench as rb

    @rb.register("solver", "mine")
    class Mine:
        def solve(self, run):
            return [run.values(run.x0 + step) for step in range(3)][5]
    """
    project.write("mine.py", plugin)
    study = project.write("study.yaml", "{plugins: [mine.py], problems: [HS7], solvers: [mine]}")
    (run,) = rb.run_study(study, out=project.out, report=False, jobs=1)
    assert (run.status, has_started(run)) == ("error", True)
