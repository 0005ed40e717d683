"""A known solution passes however its problem is stated, and curvature refuses points that only look right."""

import numpy as np
import pytest

import rsqp_bench as rb

INF = np.inf
# Hock and Schittkowski's solutions.
SOLUTIONS = {
    "HS6": [1, 1],
    "HS12": [2, 3],
    "HS22": [1, 1],
    "HS28": [0.5, -0.5, 0.5],
    "HS35": [4 / 3, 7 / 9, 4 / 9],
    "HS39": [1, 1, 0, 0],
    "HS43": [0, 1, 2, -1],
    "HS48": [1, 1, 1, 1, 1],
}
MONOTONE = {
    "same": lambda f: (f, 1.0),
    "tiny": lambda f: (1e-9 * f, 1e-9),
    "offset": lambda f: (f + 1e6, 1.0),
    "saturating": lambda f: (-np.exp(-f), np.exp(-f)),
    "logarithmic": lambda f: (np.arcsinh(f), 1 / np.hypot(1, f)),
}


def restated(name, start=None, matrix=None, change="same"):
    """The problem in y, with x = matrix·y. Bounds become rows, and `change` acts on f less its least value."""
    inner = rb.load_problem(name)
    matrix, least = np.eye(inner.n) if matrix is None else matrix, inner.values(SOLUTIONS[name])[0]

    def outer(y):
        return MONOTONE[change](inner.values(matrix @ y)[0] - least)

    return rb.Problem.from_functions(
        np.linalg.solve(matrix, inner.x0 if start is None else start),
        lambda y: outer(y)[0],
        lambda y: outer(y)[1] * inner.derivatives(matrix @ y)[0] @ matrix,
        lambda y: np.append(inner.values(matrix @ y)[1], matrix @ y),
        lambda y: np.vstack([inner.derivatives(matrix @ y)[1] @ matrix, matrix]),
        constraint_bounds=tuple(np.append(*sides) for sides in zip(inner.c_box, inner.x_box, strict=True)),
    )


def mixing(n, condition, random):
    left, right = (np.linalg.qr(random.normal(size=(n, n)))[0] for _ in range(2))
    return left @ np.diag(np.geomspace(1, 1 / condition, n)) @ right


@pytest.mark.parametrize("name", SOLUTIONS)
def test_the_solution_passes_from_any_start(name):
    random, solution = np.random.default_rng(0), np.array(SOLUTIONS[name], dtype=float)
    for _ in range(12):
        distances = 10 ** random.uniform(-6, 3, solution.size) * random.integers(-1, 2, solution.size)
        assert rb.judge(restated(name, solution + distances), solution).reason == "", distances


@pytest.mark.parametrize("condition", [1e3, 1e6])
@pytest.mark.parametrize("name", SOLUTIONS)
def test_mixing_the_variables_changes_no_verdict(name, condition):
    matrix = mixing(len(SOLUTIONS[name]), condition, np.random.default_rng(1))
    problem = restated(name, matrix=matrix)
    assert rb.judge(problem, np.linalg.solve(matrix, SOLUTIONS[name])).reason == ""
    for solver in ("reversed-robust", "slsqp"):
        result = rb.solve(problem, solver, max_iterations=40)
        assert not result.solved or abs(result.objective) < 5e-3


@pytest.mark.parametrize("change", MONOTONE)
@pytest.mark.parametrize("name", SOLUTIONS)
def test_the_solution_passes_under_a_monotone_change_of_f(name, change):
    assert rb.judge(restated(name, change=change), np.array(SOLUTIONS[name]) + 1e-12).reason == ""


def unconstrained(x0, f, g, **options):
    return rb.Problem.from_functions(x0, f, g, lambda x: [], lambda x: np.zeros((0, len(x0))), **options)


@pytest.mark.parametrize("unit", [1, 1e-6, 1e-12])
def test_a_stiff_term_excuses_no_error_in_the_rest(unit):
    weights = unit * np.array([1, 1e8])
    problem = unconstrained([3.0, 2.0], lambda x: weights @ (x - 1) ** 2 + unit, lambda x: 2 * weights * (x - 1))
    assert [rb.judge(problem, [x, 1]).solved for x in (1.3, 1 + 1e-9)] == [False, True]


def test_a_high_price_excuses_no_distance_from_its_bound():
    problem = unconstrained([1.0], lambda x: 1 + 1e6 * x[0], lambda x: [1e6], bounds=(0, INF))
    assert [rb.judge(problem, [x]).solved for x in (5e-7, 1e-12)] == [False, True]


@pytest.mark.parametrize("start", [[0, 0], [0, 0.5]])
@pytest.mark.parametrize("far", [6, 100])
def test_a_plateau_is_no_solution(far, start):
    def bell(x):
        return np.exp(-(x - 1) @ (x - 1))

    functions = lambda x: -bell(x), lambda x: 2 * (x - 1) * bell(x), lambda x: x[0] - x[1], lambda x: [1, -1]
    problem = rb.Problem.from_functions(start, *functions)
    assert [rb.judge(problem, [x, x]).solved for x in (far, 1)] == [False, True]


def test_a_minimum_of_0_passes_beside_a_direction_without_curvature():
    """MAKELA3 is min u subject to x² ≤ u. A barrier leaves u a little above 0."""
    problem = rb.load_problem("MAKELA3")
    result = rb.solve(problem, "full-space-newton")
    assert (result.reason, result.objective) == ("", pytest.approx(0, abs=1e-7))
    assert not rb.judge(problem, np.append(np.zeros(20), 1.0)).solved


@pytest.mark.parametrize("slope", [1e-7, 1e-9])
def test_a_slope_through_0_is_no_minimum_of_0(slope):
    """The slope is along a diagonal, where no variable's own gradient shows that it is large."""
    f = lambda x: (x[0] - x[1]) ** 2 - slope * (x[1] - 1)  # noqa: E731
    g = lambda x: [2 * (x[0] - x[1]), 2 * (x[1] - x[0]) - slope]  # noqa: E731
    assert "condition 5" in rb.judge(unconstrained([5.0, 3.0], f, g), [1 - 1e-3, 1 - 1e-3]).reason


def test_the_full_test_takes_a_fixed_number_of_gradients_at_any_size():
    counts = []
    for n in (1000, 100_000):
        weights, calls = np.linspace(1, 100, n), []
        gradient = lambda x, w=weights, calls=calls: calls.append(1) or 2 * w * (x - 1)  # noqa: E731
        problem = unconstrained(np.full(n, 2.0), lambda x, w=weights: 1 + w @ (x - 1) ** 2, gradient)
        assert rb.judge(problem, 1 + 1e-10 * np.cos(np.arange(n))).solved
        counts.append(len(calls))
    assert max(counts) <= 60


@pytest.mark.parametrize("name", ["HS77", "HS71", "OSCILLATOR"])
def test_the_first_order_check_measures_no_curvature(name):
    quick, full = (rb.solve(name, check=check) for check in ("first-order", "full"))
    assert (quick.solved, quick.objective) == (True, pytest.approx(full.objective, rel=1e-4))
    assert quick.judge_derivative_evaluations <= 4 < full.judge_derivative_evaluations


@pytest.mark.parametrize(
    ("options", "said"),
    [({"check": "first"}, "first-order"), ({"check": "first-order", "require_minimum": True}, "curv")],
)
def test_a_bad_check_is_refused(options, said):
    with pytest.raises(rb.InputError, match=said):
        rb.solve("HS7", **options)


@pytest.mark.parametrize("error", [1e-7, 1e-9, 1e-11, 1e-13])
def test_a_point_does_not_fail_by_coming_nearer_to_its_bound(error):
    """At the solution (1, 1, 0), one constraint depends only on the first variable, which is on its bound."""
    assert rb.judge(rb.load_problem("EIGMAXA"), [1 - error, 1, 0]).solved


@pytest.mark.parametrize(("error", "is_solution"), [(1e-9, True), (1e-2, False)])
def test_the_first_order_check_passes_an_epigraph_whose_variable_started_on_its_bound(error, is_solution):
    """The least t above |xᵢ − 1| and |xᵢ + 1| for every i is 1, at x = 0."""
    n = 200
    matrix = np.column_stack([np.vstack([np.eye(n), -np.eye(n)]), np.ones(2 * n)])
    slope = np.append(np.zeros(n), 1.0)
    problem = rb.Problem.from_functions(
        np.zeros(n + 1),
        lambda x: x[-1],
        lambda x: slope,
        lambda x: matrix @ x,
        lambda x: matrix,
        bounds=(np.append(np.full(n, -np.inf), 0.0), np.inf),
        constraint_bounds=(1.0, np.inf),
    )
    assert rb.judge(problem, (1 + error) * slope, check="first-order").solved == is_solution


@pytest.mark.parametrize(("gap", "is_solution"), [(1e-10, True), (1e-2, False)])
def test_the_first_order_check_passes_many_variables_that_stay_beside_their_bounds(gap, is_solution):
    centre = np.resize([1.0, -1.0], 200)
    bowl = lambda x: np.sum((x - centre) ** 2), lambda x: 2 * (x - centre)
    free = lambda x: np.zeros(0), lambda x: np.zeros((0, 200))
    problem = rb.Problem.from_functions(np.zeros(200), *bowl, *free, bounds=(0, np.inf))
    assert rb.judge(problem, np.maximum(centre, gap), check="first-order").solved == is_solution


def test_the_last_digits_of_a_stiff_variable_may_leave_a_slope_above_the_tolerance():
    weights = np.array([1, 1e8])
    bowl = lambda x: 1 + weights @ (x - 1) ** 2, lambda x: 2 * weights * (x - 1)
    problem = rb.Problem.from_functions([2, 2], *bowl, lambda x: np.zeros(0), lambda x: np.zeros((0, 2)))
    assert rb.judge(problem, [1 + 3e-7, 1 + 1e-13]).solved
