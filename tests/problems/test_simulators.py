"""Simulators, against planted optima and against the same model with its Jacobian as a matrix."""

import tracemalloc
from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import PUBLISHED

import rsqp_bench as rb
from rsqp_bench.problems.collections.simulators import MODELS
from rsqp_bench.problems.collections.simulators.planted import Planted

OPERATIONS = ["f_y", "f_u", "h_y", "h_u", "solve", "control", "solve_transposed", "control_transposed"]


class Wrapped:
    """A planted model in other units, which counts its calls and lets each linearization spoil the last."""

    def __init__(self, name, states=300, *, adjoint=True, f=1.0, y=1.0, spread=0.0, edit=lambda members: members):
        self.model, self.count = Planted(MODELS[name](states), spread), Counter()
        self.adjoint, self.f, self.y, self.edit = adjoint, f, y, edit
        self.optimum = np.array(self.model.physics.optimum)

    def problem(self):
        plain = self.model.problem("plain")
        y0, u0 = np.split(plain.x0, [plain.states])
        limits = [side[plain.states :] for side in plain.c_box] if plain.m > plain.states else None
        return rb.Problem.from_simulator(self, self.y * y0, u0, bounds=self.model.physics.bounds, output_bounds=limits)

    def values(self, y, u):
        f, c, h = self.model.values(y / self.y, u)
        return self.f * f, c, h

    def linearize(self, y, u):
        self.count["linearizations"] += 1
        own, born = self.model.linearize(y / self.y, u), self.count["linearizations"]

        def counted(name, factor):
            def call(b, rtol, guess):
                assert born == self.count["linearizations"], "a spoilt linearization was used"
                self.count[name] += 1
                return factor * getattr(own, name)(b, rtol, None if guess is None else guess / factor)

            return call

        members = {"f_y": self.f * own.f_y / self.y, "f_u": self.f * own.f_u, "h_y": own.h_y / self.y, "h_u": own.h_u}
        members |= {"solve": counted("solve", self.y), "control": own.control}
        if self.adjoint:
            members |= {"solve_transposed": counted("solve_transposed", self.y)}
            members |= {"control_transposed": own.control_transposed}
        return SimpleNamespace(**self.edit(members))


class Dense:
    """y₁ + y₁³ = u₁ + y₂/2 and y₂ + y₂³ = u₂, fitted to y = (1, 0.5)."""

    def values(self, y, u):
        return ((y - [1, 0.5]) ** 2).sum() + 0.1 * u @ u, y + y**3 - u - [y[1] / 2, 0]

    def linearize(self, y, u):
        by_states = np.diag(1 + 3 * y**2) - [[0, 0.5], [0, 0]]
        return SimpleNamespace(
            matrix=np.hstack([by_states, -np.eye(2)]),
            f_y=2 * (y - [1, 0.5]),
            f_u=0.2 * u,
            solve=lambda b, rtol, guess: np.linalg.solve(by_states, b),
            solve_transposed=lambda b, rtol, guess: np.linalg.solve(by_states.T, b),
            control=np.negative,
            control_transposed=np.negative,
        )


@pytest.mark.parametrize("solver", ["reversed-tailored", "nested"])
@pytest.mark.parametrize("name", MODELS)
def test_the_planted_optimum_is_reached_and_every_operation_is_counted(name, solver):
    simulator = Wrapped(name)
    result = rb.solve(simulator.problem(), solver)
    assert result.solved
    assert result.controls == pytest.approx(simulator.optimum, abs=3e-4)
    assert np.array_equal(np.append(result.states, result.controls), result.x)
    solves = simulator.count["solve"] + simulator.count["solve_transposed"]
    assert result.linear_solves + result.judge_linear_solves == solves
    assert result.derivative_evaluations + result.judge_derivative_evaluations == simulator.count["linearizations"]


@pytest.mark.parametrize("form", [{"adjoint": False}, {"f": 1e-7, "y": 1e4}, {"f": 1e6, "y": 1e-3, "spread": 3}])
@pytest.mark.parametrize("name", ["RADIATOR", "TUBULAR", "CORTEX"])
def test_neither_units_nor_an_adjoint_matter(name, form):
    plain, other = (rb.solve(Wrapped(name, **each).problem()) for each in ({}, form))
    assert other.solved
    assert other.controls == pytest.approx(plain.controls, abs=3e-4)
    assert abs(other.iterations - plain.iterations) <= 2


@pytest.mark.parametrize("adjoint", [True, False])
@pytest.mark.parametrize("name", MODELS)
def test_the_judge_passes_the_optimum_and_refuses_each_control_that_is_off(name, adjoint):
    simulator = Wrapped(name, 100, adjoint=adjoint)
    problem, model = simulator.problem(), simulator.model
    assert rb.judge(problem, model.solution).solved
    for unit in np.eye(simulator.optimum.size):
        u = simulator.optimum + 0.01 * unit * np.where(simulator.optimum == model.physics.bounds[1], -1, 1)
        assert not rb.judge(problem, np.append(model.steady_state(u), u)).solved
    assert (
        "states have not converged"
        in rb.judge(problem, model.solution * (1 + 0.01 * (np.arange(problem.n) < 50))).reason
    )


@pytest.mark.parametrize("variant", PUBLISHED)
def test_a_published_variant_takes_the_steps_that_it_takes_with_a_matrix(variant):
    model, start = Dense(), np.array([0.9, 0.4, 1.2, 0.5])
    matrix = rb.Problem.from_functions(
        start,
        lambda x: model.values(x[:2], x[2:])[0],
        lambda x: np.append(2 * (x[:2] - [1, 0.5]), 0.2 * x[2:]),
        lambda x: model.values(x[:2], x[2:])[1],
        lambda x: model.linearize(x[:2], x[2:]).matrix,
    )
    paths = [], []
    spec = {"extends": variant, "basis": {"use": "coordinate", "independent": [2, 3]}}
    for problem, path in zip((matrix, rb.Problem.from_simulator(model, start[:2], start[2:])), paths, strict=True):
        assert rb.solve(problem, spec, callback=lambda x, row, path=path: path.append(x)).solved
    assert np.array(paths[1][:5]) == pytest.approx(np.array(paths[0][:5]), abs=1e-7)


def test_the_multiplier_free_rule_never_asks_for_a_transposed_solve():
    simulator = Wrapped("CORTEX")
    rb.solve(simulator.problem(), "multiplier-free", max_iterations=30)
    assert simulator.count["solve"] > 0 == simulator.count["solve_transposed"]


@pytest.mark.parametrize(
    ("solver", "lack"), [("slsqp", "matrix"), ("reversed-robust", "matrix"), ("reversed-lagrangian", "adjoint")]
)
def test_a_solver_that_needs_more_is_skipped_with_the_reason(solver, lack):
    result = rb.solve(Wrapped("CORTEX", adjoint=False).problem(), solver)
    assert result.status == "skipped"
    assert lack in result.message


@pytest.mark.parametrize("outer", ["slsqp", "ipopt"])
def test_nested_gives_the_controls_to_a_peer(outer):
    pytest.importorskip("casadi")
    simulator = Wrapped("TUBULAR")
    assert rb.solve(simulator.problem(), {"extends": "nested", "outer": outer}).controls == pytest.approx(
        simulator.optimum, abs=3e-4
    )


def test_reusing_factors_saves_linearizations():
    reusing, newton = (
        rb.solve(Wrapped("RADIATOR").problem(), {"extends": "nested", "reuse": r}) for r in (True, False)
    )
    assert reusing.derivative_evaluations < 0.7 * newton.derivative_evaluations


def test_a_step_past_a_fold_is_taken_back():
    """y² + u = 1 has no steady state beyond u = 1, where the first full step lands. The minimum is at y = 0.2."""

    class Fold:
        def values(self, y, u):
            return (y[0] - 0.2) ** 2, y**2 + u - 1

        def linearize(self, y, u):
            return SimpleNamespace(f_y=2 * (y - 0.2), f_u=[0], solve=lambda b, *_: b / (2 * y), control=np.copy)

    for solver in ("reversed-tailored", "nested"):
        result = rb.solve(rb.Problem.from_simulator(Fold(), [1.0], [0.0]), solver)
        assert result.solved
        assert result.x == pytest.approx([0.2, 0.96], abs=1e-3)


def test_a_finer_mesh_takes_no_more_linearizations_and_linear_memory():
    peaks, counts = [], []
    for states in (1000, 10_000):
        problem = rb.load_problem("ELASTICA", {"N": states})
        tracemalloc.start()
        counts.append(rb.solve(problem).derivative_evaluations)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert counts[1] <= 1.25 * counts[0]
    assert peaks[1] <= 12 * peaks[0]


@pytest.mark.parametrize("operation", OPERATIONS)
def test_the_check_names_the_operation_at_fault(operation):
    def spoilt(members):
        right = members[operation]
        return members | {operation: (lambda *a: 1.01 * right(*a)) if callable(right) else 1.01 * right + 1e-6}

    assert rb.check_derivatives(Wrapped("TUBULAR").problem())
    check = rb.check_derivatives(Wrapped("TUBULAR", edit=spoilt).problem())
    assert not check
    assert f" {operation}," in check.where


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"control": None}, "has no control"),
        ({"control_transposed": None}, "half of an adjoint"),
        ({"f_u": [1.0]}, "f_u"),
        ({"solve": lambda b, rtol, guess: b[1:]}, "linearization's solve"),
    ],
)
def test_a_faulty_member_is_named(change, words):
    with pytest.raises(rb.InputError, match=words):
        rb.solve(Wrapped("CORTEX", edit=lambda members: members | change).problem())


def test_a_failed_solve_is_named():
    failing = Wrapped("CORTEX", edit=lambda members: members | {"solve": lambda b, rtol, guess: np.nan * b})
    result = rb.solve(failing.problem())
    assert (result.solved, result.status) == (False, "singular")
    assert "solve failed" in result.message


def test_a_study_stores_gates_replays_and_tunes_simulators(project):
    problems = "problems: [{set: simulators, params: {N: 100}, max_dof: 5}]\n"
    rest = "variations: [original, permuted]\nsolvers: [reversed-tailored, nested]\nmetric: linear_solves"
    study = project.write("study.yaml", problems, rest)
    project.cli("run", study, "--out", "out")
    runs = rb.load_results(project.folder / "out")
    assert {(run.variation, run.status, bool(run.linear_solves)) for run in runs} == {
        (None, "converged", True),
        ("permuted", "skipped", False),
    }
    project.cli("compare", "out", "out")
    project.cli("replay", "out", "ELASTICA[N=100]", "reversed-tailored", "nested")
    search = "tune: {extends: reversed-tailored, trials: 2, space: {hessian.every: [2, 4, 8]}}"
    project.cli("tune", project.write("search.yaml", problems, search), "--out", "tuned")
    assert (project.folder / "tuned/tuned.yaml").is_file()
