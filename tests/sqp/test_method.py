"""The iteration against the paper: worked iterates, invariants and rates."""

from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
import pytest
from cases import BASES, begin, iterates, seeds
from helpers import CATALOGUE, PUBLISHED, ROOT, random_problem
from hypothesis import given, settings
from hypothesis import strategies as st

import rsqp_bench as rb
from rsqp_bench.sqp.loop import iteration
from rsqp_bench.sqp.safeguards.hessian import DampedBfgs
from rsqp_bench.sqp.slots.basis import EliminationFrame
from rsqp_bench.sqp.slots.hessian import Bfgs

WORKED = rb.Problem.from_functions(
    [0.02, 0.03],
    lambda x: x[1] ** 2 / 2 - x[0] * x[1] + x[0] ** 2 + x[0] / 10,
    lambda x: [2 * x[0] - x[1] + 0.1, x[1] - x[0]],
    lambda x: x[0] - x[1] ** 2 + x[0] * x[1],
    lambda x: [1 + x[1], x[0] - 2 * x[1]],
)
GRADIENT_FORM = [
    (-4.1514234607e-04, -3.1899154114e-03),
    (-1.0801323181e-05, 3.2115281741e-04),
    (-1.0415953518e-07, 3.6977422514e-06),
]
ITERATES = {
    "nocedal-overton": [(3.4917647059e-04, 1.6491294118e-02)],
    "coleman-conn": [
        (5.3839231375e-04, 1.6483945930e-02),
        (2.0022686838e-07, -2.8901203853e-05),
        (2.1740271670e-12, 2.9128246405e-06),
    ],
    "reversed-lagrangian": [
        (-4.4615934288e-04, -3.9886030792e-03),
        (-1.6616223952e-05, 3.2140902781e-04),
        (-1.0565444606e-07, 4.4825743517e-06),
    ],
    "reversed-gradient": GRADIENT_FORM,
    "multiplier-free": GRADIENT_FORM,
}


@pytest.mark.parametrize("variant", PUBLISHED)
def test_worked_iterates(variant):
    np.testing.assert_allclose(iterates(WORKED, variant, len(ITERATES[variant])), ITERATES[variant], rtol=1e-8)


def test_without_the_cross_term_the_second_unit_step_is_refused():
    trace = rb.solve(WORKED, {"extends": "nocedal-overton", "line_search": "armijo"}).trace
    assert trace[0].alpha == 1 > trace[1].alpha


@pytest.mark.parametrize(("basis", "storage"), list(product(BASES, ["dense", "sparse"])))
@given(seeds)
def test_frames(basis, storage, seed):
    _, here = begin(random_problem(seed), basis={"use": basis, "storage": storage})
    jacobian, c, g, z = here.point.jacobian.toarray(), here.point.c, here.point.g, here.frame.null_space
    v = here.frame.range_step(c)
    assert np.linalg.matrix_rank(z) == 3
    np.testing.assert_allclose(jacobian @ z, 0, atol=1e-11)
    np.testing.assert_allclose(jacobian @ v, -c, atol=1e-11)
    if basis == "coordinate":
        assert np.count_nonzero(v) == 4
        np.testing.assert_allclose((g + here.multipliers @ jacobian)[v != 0], 0, atol=1e-10)
    else:
        np.testing.assert_allclose(v, -np.linalg.pinv(jacobian) @ c, atol=1e-11)
        np.testing.assert_allclose(here.multipliers, -g @ np.linalg.pinv(jacobian), atol=1e-10)
    if basis == "orthonormal":
        np.testing.assert_allclose(z.T @ z, np.eye(3), atol=1e-12)


@pytest.mark.parametrize(
    ("basis", "correction", "penalty"),
    list(
        product(
            BASES,
            ["none", "coleman-conn", "lagrangian-fd", "gradient-fd"],
            ["multiplier", "multiplier-free", "relaxed"],
        )
    ),
)
@settings(max_examples=6)
@given(seeds)
def test_every_step_goes_downhill(basis, correction, penalty, seed):
    problem = random_problem(seed)
    method, here = begin(problem, basis=basis, correction=correction, penalty=penalty, thresholds={"delta": 10.0})
    slopes = []

    class Measuring:
        def search(self, merit):
            def phi(alpha):
                f, c = problem.values(merit.origin.x + merit.step.at(alpha))
                return f + merit.weight * np.abs(c).sum()

            slopes.append(((phi(1e-5) - phi(0)) / 1e-5, merit.slope))
            return method.line_search.search(merit)

    for k in (1, 2):
        here, _ = iteration(replace(method, line_search=Measuring()), k, here)
    for measured, claimed in slopes:
        assert measured < 0
        assert claimed == pytest.approx(measured, rel=1e-2, abs=1e-9)


@given(seeds, st.floats(-4, 3))
def test_damping_is_the_largest_that_keeps_equation_2_33(seed, size):
    method, here = begin(random_problem(seed), hessian={"initial": 2.0})
    w, r = 10**size * np.random.default_rng(seed).normal(size=3), here.reduced_gradient
    step = method.subproblem(1, here).step(w)
    zeta, budget = step.damping, 0.1 * np.abs(here.point.c).sum()
    used = zeta * (2 * abs(r @ w) + w @ r / 2 + zeta * w @ w / 2)
    assert 0 < zeta <= 1
    assert used <= budget if zeta == 1 else used == pytest.approx(budget)
    np.testing.assert_allclose(step.null_step, -(r + zeta * w) / 2)


@pytest.mark.parametrize("kind", [Bfgs, DampedBfgs, partial(DampedBfgs, shrink=0.1)])
@given(seeds)
def test_b_stays_positive_definite_and_meets_the_secant_equation(kind, seed):
    random, hessian = np.random.default_rng(seed), kind()
    hessian.solve(None, np.ones(4))
    for s, y in random.normal(size=(6, 2, 4)):
        is_undamped = s @ y > (0 if kind is Bfgs else 0.2 * s @ hessian.matrix @ s)
        assert hessian.update(s, y) == (is_undamped or kind is not Bfgs)
        assert np.linalg.eigvalsh(hessian.matrix)[0] > 0
        if is_undamped:
            # Random pairs can make B nearly singular, so the errors are measured in y and not in s.
            for step in (s, hessian.solve(None, y)):
                np.testing.assert_allclose(hessian.matrix @ step, y, rtol=0, atol=1e-11 * np.abs(hessian.matrix).max())


@pytest.mark.parametrize(
    ("update", "expected"),
    [("tangential", "100 100"), ("regions", "110 110"), ("criterion-1", "100 110"), ("curvature", "111 111")],
)
def test_update_criteria_in_each_region_without_and_with_a_probe(update, expected):
    method, here = begin(WORKED, update=update)
    subproblem = method.subproblem(1, here)
    steps = [np.array([ratio * np.linalg.norm(subproblem.range_step)]) for ratio in (11, 1, 1e-3)]
    assert [subproblem.region(p) for p in steps] == ["R1", "R2", "R3"]
    allowed = [
        [method.update.allows(subproblem, rb.Step(p, p, probed=probed)) for p in steps] for probed in (False, True)
    ]
    assert " ".join("".join(str(int(flag)) for flag in row) for row in allowed) == expected


def test_multiplier_free_never_asks_for_a_multiplier(monkeypatch):
    def forbidden(self, g):
        raise AssertionError("asked for a multiplier")

    monkeypatch.setattr(EliminationFrame, "multipliers", forbidden)
    result = rb.solve("HS77", "multiplier-free")
    assert result.solved
    assert any(row.probed for row in result.trace)
    with pytest.raises(AssertionError, match="asked for a multiplier"):
        rb.solve("HS77", "reversed-gradient")


@pytest.mark.parametrize("variant", [*PUBLISHED, "reversed-robust"])
@pytest.mark.parametrize("name", ["BT11", "HS7", "HS40", "HS78", "DTOC5", "HAGER1", "MARATOS"])
def test_known_optima(variant, name):
    result = rb.solve(name, variant)
    assert (result.status, result.solved, len(result.trace)) == ("converged", True, result.iterations)
    assert result.objective == pytest.approx(float(CATALOGUE[name]["lowest_objective_at_kkt_point"]), rel=1e-5)


@pytest.mark.parametrize("line_search", ["second-order", "watchdog", "projected"])
def test_the_maratos_effect_is_avoided(line_search):
    # Powell's example, on the circle near its solution, where B = I is exact.
    problem = rb.Problem.from_functions(
        [np.cos(0.1), np.sin(0.1)],
        lambda x: 2 * (x @ x - 1) - x[0],
        lambda x: 4 * x - [1, 0],
        lambda x: x @ x - 1,
        lambda x: 2 * x,
    )
    assert rb.solve(problem, {"extends": "reversed-lagrangian", "line_search": "armijo"}).trace[0].alpha < 1
    result = rb.solve(problem, {"extends": "reversed-lagrangian", "line_search": line_search})
    assert result.solved
    assert {row.alpha for row in result.trace} == {1}


def test_the_watchdog_goes_back_when_its_trust_was_misplaced():
    steep = rb.Problem.from_functions(
        [0.001, 0], lambda x: 500 * x[0] ** 2, lambda x: [1000 * x[0], 0], lambda x: x[1], lambda x: [0, 1]
    )
    result = rb.solve(steep, {"extends": "reversed-lagrangian", "line_search": "watchdog"}, x0=[0.0009, 0])
    assert result.trace[0].objective > 100
    assert result.solved
    impatient = {
        "extends": "reversed-lagrangian",
        "line_search": "watchdog",
        "hessian": {"use": "damped-bfgs"},
    }
    blind = rb.solve(steep, impatient | {"update": "tangential", "thresholds": {"gamma": 0}}, x0=[0.0009, 1e-9])
    assert blind.trace[1].objective < 500 * 0.0009**2 < blind.trace[0].objective


def test_one_step_against_two_step_convergence():
    exact = {"extends": "reversed-lagrangian", "hessian": "exact", "line_search": "unit"}
    for correction, expected in [
        ("none", [0.74, 0.036, 0.31, 8.4e-4, 0.14, 5.5e-7]),
        ({"probe": "always", "damping": False}, [0.024, 9.6e-4, 9.1e-7, 8.4e-13]),
    ]:
        result = rb.solve("PARABOLA", exact | {"correction": correction}, tolerance=1e-40, max_iterations=len(expected))
        np.testing.assert_allclose([row.error_ratio for row in result.trace], expected, rtol=0.03)


def test_the_rates_study_shows_both_contrasts(tmp_path):
    runs = {(r.problem, r.solver): r for r in rb.run_study(ROOT / "configs/rates.yaml", tmp_path, jobs=1, report=False)}
    plain, corrected = (runs["PARABOLA", f"exact-{kind}"].rates for kind in ("uncorrected", "corrected"))
    assert max(plain["one_step"][-2:]) > 0.1
    assert plain["two_step"][-1] < 1e-3
    assert max(corrected["one_step"][-2:]) < 1e-3
    assert corrected["undamped"] == corrected["unit_steps"] == 1
    iterations = {solver: run.iterations for (problem, solver), run in runs.items() if problem == "BILINEAR"}
    assert iterations["x2-nocedal-overton"] > 50
    assert max(iterations[name] for name in ("x2-reversed", "x1-reversed", "x1-nocedal-overton")) < 15
    # The cure for the poor basis is the update rule: it works without the cross term.
    assert runs["BILINEAR", "x2-nocedal-overton"].rates["skipped_updates"] > 0.9
    assert iterations["x2-no-cross-term"] < 15
