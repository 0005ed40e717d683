"""Simulators with many controls, against planted optima and against minima that linear algebra gives."""

import numpy as np
import pytest

import rsqp_bench as rb

ADJOINT_LOOP = {"extends": "nested", "outer": "l-bfgs-b"}
COUNT = 60


def work(result):
    """With the judge's."""
    kinds = "value_evaluations", "derivative_evaluations", "linear_solves"
    return np.array([getattr(result, kind) + getattr(result, f"judge_{kind}") for kind in kinds])


@pytest.mark.parametrize("solver", [None, "nested", ADJOINT_LOOP])
@pytest.mark.parametrize("name", rb.problem_set("fields"))
def test_the_planted_optimum_is_found_and_the_work_does_not_grow_with_the_mesh(name, solver):
    results = []
    for states, grading in (100, 1), (2500, 1), (2500, 2.5):
        problem = rb.load_problem(name, {"N": states, "GRADING": grading})
        results.append(rb.solve(problem, solver))
        assert results[-1].solved
        assert results[-1].x == pytest.approx(problem.solution, abs=3e-3)
    assert np.all(np.max([work(result) for result in results], axis=0) <= 2 * work(results[0]))


class Quadratic:
    """y = Su, with f = ½yᵀQy + ½uᵀRu + bᵀu + offset, and perhaps the sum of the controls as an output."""

    def __init__(self, q, r, offset=0.0, has_output=False, adjoint_error=0.0):
        place = np.linspace(0, 1, COUNT)
        self.smoothing = np.exp(-10 * np.abs(place[:, None] - place)) / 10
        self.q, self.r, self.b, self.offset = q, r, -np.sin(3 * place), offset
        self.hessian = q * self.smoothing @ self.smoothing + r
        self.has_output, self.adjoint_error = has_output, adjoint_error
        self.h_y, self.h_u = np.zeros((1, COUNT)), np.ones((1, COUNT))

    def problem(self, **limits):
        return rb.Problem.from_simulator(self, np.zeros(COUNT), np.zeros(COUNT), **limits)

    def at(self, u):
        return np.append(self.smoothing @ u, u)

    def values(self, y, u):
        f = (self.q * y @ y + u @ self.r @ u) / 2 + self.b @ u + self.offset
        return f, y - self.smoothing @ u, *[[u.sum()]] * self.has_output

    def linearize(self, y, u):
        self.f_y, self.f_u = self.q * y, self.r @ u + self.b
        return self

    def solve(self, b, rtol, guess):
        return b

    def solve_transposed(self, b, rtol, guess):
        return (1 + self.adjoint_error) * b

    def control(self, du):
        return -self.smoothing @ du

    control_transposed = control


@pytest.mark.parametrize("solver", [None, "nested"])
def test_a_budget_on_the_controls_is_met_with_its_multiplier(solver):
    model = Quadratic(1.0, np.eye(COUNT), has_output=True)
    ones = np.ones((1, COUNT))
    *u, multiplier = np.linalg.solve(np.block([[model.hessian, ones.T], [ones, 0]]), np.append(-model.b, 5))
    result = rb.solve(model.problem(output_bounds=(-np.inf, 5)), solver)
    assert result.solved
    assert np.append(result.controls, result.multipliers[-1]) == pytest.approx([*u, multiplier], abs=1e-3)


def test_a_constant_in_f_excuses_no_error_in_the_controls():
    model = Quadratic(1.0, np.eye(COUNT), offset=1e8)
    best = np.linalg.solve(model.hessian, -model.b)
    assert [rb.judge(model.problem(), model.at(share * best)).solved for share in (1.0, 0.9)] == [True, False]


def test_a_stiff_price_on_the_sum_is_not_taken_for_the_curvature_of_each_control():
    model = Quadratic(0.0, np.eye(COUNT) + 1e5)
    best = np.linalg.solve(model.hessian, -model.b)
    assert [rb.judge(model.problem(), model.at(share * best)).solved for share in (1.0, 0.5)] == [True, False]


def test_a_stiff_price_on_the_sum_at_the_start_excuses_no_gain_that_is_left():
    model = Quadratic(0.0, np.eye(COUNT) + 1e7)
    best = np.linalg.solve(model.hessian, -model.b)
    problem = rb.Problem.from_simulator(model, *np.split(model.at(np.ones(COUNT)), 2))
    assert not rb.judge(problem, model.at(0.5 * best)).solved


def test_a_price_on_differences_between_neighbours_is_solved():
    differences = np.diff(np.eye(COUNT), axis=0)
    model = Quadratic(1.0, 10 * differences.T @ differences)
    result = rb.solve(model.problem())
    assert (result.solved, result.controls) == (True, pytest.approx(np.linalg.solve(model.hessian, -model.b), rel=1e-2))


def test_states_that_cancel_the_controls_own_curvature_excuse_nothing():
    steepest = np.linalg.eigh(Quadratic(0.0, 0.0).smoothing)
    model = Quadratic(-(1 - 1e-4) / steepest.eigenvalues[-1] ** 2, np.eye(COUNT))
    best = np.linalg.solve(model.hessian, -model.b)
    assert not rb.judge(model.problem(), model.at(0.5 * best)).solved


def test_a_saddle_has_its_caveat():
    model = Quadratic(-5.0, np.eye(COUNT))
    assert rb.judge(model.problem(), model.at(np.linalg.solve(model.hessian, -model.b))).caveats == ("saddle",)


def test_a_wrong_adjoint_makes_no_point_a_solution():
    model = Quadratic(1.0, np.eye(COUNT), adjoint_error=0.5)
    stationary = np.linalg.solve(1.5 * model.smoothing @ model.smoothing + model.r, -model.b)
    assert "adjoint disagrees" in rb.judge(model.problem(), model.at(stationary)).reason


def test_l_bfgs_b_takes_bounds_alone_and_backs_away_from_nan():
    assert rb.solve("HS71", "l-bfgs-b").status == "skipped"
    functions = lambda x: np.sum(10 * x - np.log(x)), lambda x: 10 - 1 / x, lambda x: [], None
    result = rb.solve(rb.Problem.from_functions([0.5], *functions), "l-bfgs-b")
    assert (result.solved, result.x) == (True, pytest.approx([0.1], abs=1e-4))


def test_a_study_of_simulators_compares_time_unless_it_names_a_count(project):
    project.write(
        "study.yaml", "{problems: [{name: HOTPLATE, source: simulators, params: {N: 100}}], solvers: [nested]}"
    )
    assert (
        "least seconds"
        in project.cli("run", "study.yaml", "--out", "out") + (project.folder / "out/summary.md").read_text()
    )


def test_nested_solves_a_field_that_mostly_rests_on_its_bound():
    model = Quadratic(0.0, 1e-4 * np.eye(COUNT), has_output=True)
    model.b = np.where(np.arange(COUNT) < 5, -1.0, 0.01)
    result = rb.solve(model.problem(bounds=(0, 1e5), output_bounds=(-np.inf, 2e4)), "nested")
    assert (result.solved, result.controls) == (True, pytest.approx(4e3 * (model.b < 0), abs=1))
