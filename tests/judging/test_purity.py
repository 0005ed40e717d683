"""The judge is a function of the problem, the point and the hints, and it fails closed."""

import json
from dataclasses import asdict, replace

import numpy as np
import pytest
from kinds import KINDS, STEADY_START, Family

import rsqp_bench as rb
from rsqp_bench.judging.matrix import gap, saddle
from rsqp_bench.problems.black_box import step_search
from rsqp_bench.solvers.choice import choose

SADDLE = Family(bend=-1.0, start=STEADY_START)


def measures(verdict):
    numbers = np.hstack([verdict.objective, verdict.stationarity, verdict.multipliers, verdict.accuracy or 0])
    return verdict.solved, verdict.caveats, numbers.tobytes()


def raising(error):
    def function(*arguments, **options):
        raise error

    return function


def parabola(centre, **options):
    return rb.Problem.from_black_box([0.0], lambda x: ((x[0] - centre[0]) ** 2, []), **options)


@pytest.mark.parametrize("kind", KINDS)
def test_hints_repeat_a_verdict_to_the_bit_also_after_a_warm_start(kind):
    problem = getattr(Family(bounds=(0.25, 3), start=(3.0, 1.0, 0.5)), kind)()
    first = rb.solve(problem)
    elsewhere = replace(problem, x0=first.x + 0.01)
    second = rb.solve(elsewhere, start=first)
    assert (first.solved, second.solved) == (True, True)
    assert measures(rb.judge(problem, first.x, hints=first.hints)) == measures(first)
    assert measures(rb.judge(elsewhere, second.x, hints=second.hints)) == measures(second)


@pytest.mark.parametrize(
    ("hints", "words"),
    [
        (rb.judge(Family().with_matrix(), np.ones(3)).hints, "another point"),
        (rb.Hints(multipliers=[1, 2]), "multipliers"),
        ({}, "must be a"),
    ],
)
def test_hints_that_do_not_fit_are_refused(hints, words):
    with pytest.raises(rb.InputError, match=words):
        rb.judge(Family().with_matrix(), np.zeros(3), hints=hints)


def test_lent_simulations_are_not_believed_of_another_model_or_after_a_change():
    centre = [1.0]
    problem = parabola(centre)
    result = rb.solve(problem)
    tilted = rb.Problem.from_black_box([0.0], lambda x: ((x[0] - 1) ** 2 + x[0] - result.x[0], []))
    assert not rb.judge(tilted, result.x, hints=result.hints).solved
    centre[0] = 3.0
    assert not rb.judge(problem, result.x, hints=result.hints).solved


@pytest.mark.parametrize("noise", [None, 1e-9])
@pytest.mark.parametrize("is_wrapped", [False, True])
def test_nothing_is_kept_from_a_model_that_has_changed_since_it_was_built(noise, is_wrapped):
    def changed():
        centre = [0.0]
        inner = parabola(centre, noise=noise)
        centre[0] = 3.0
        return replace(inner, _values=lambda x: inner.values(x)) if is_wrapped else inner

    assert rb.judge(changed(), [0.0]).objective == 9
    assert rb.solve(changed(), max_iterations=0).objective == 9
    assert rb.solve(changed()).x == pytest.approx(3, abs=1e-3)


def test_a_black_box_stays_one_under_other_limits_or_wrapped_values():
    problem = rb.Problem.from_black_box([1.0, 2.0], lambda x: (x @ x, [x.sum()]))
    moved = rb.solve(replace(problem, constraint_bounds=(1, 1)))
    raised = rb.solve(replace(problem, _values=lambda x: problem.values(x - 1)))
    assert (moved.x, raised.x) == (pytest.approx([0.5, 0.5], abs=1e-5), pytest.approx([1, 1], abs=1e-5))
    assert min(moved.simulations, raised.simulations) > 4


def test_the_clean_problem_behind_a_variation_gets_new_limits_too():
    noisy = choose("variation", "noisy").build().apply(Family().with_matrix(), np.random.default_rng(0))
    assert rb.judge(noisy, np.zeros(3)).solved
    assert not rb.judge(replace(noisy, bounds=(1, 5)), np.zeros(3)).solved
    assert not rb.judge(replace(noisy, constraint_bounds=(1, 1)), np.zeros(3)).solved


@pytest.mark.parametrize("factor", [0.0, 1.01, np.nan])
def test_a_wrong_adjoint_changes_no_verdict(factor):
    """Under the limit u₀ + u₁ = 1, the controls trade against each other, so the adjoint decides where."""
    best = rb.solve(Family(output_bounds=(1, 1)).simulator())
    wrong = Family(output_bounds=(1, 1), adjoint_factor=factor).simulator()
    assert rb.judge(wrong, best.x).solved
    misled = rb.solve(wrong, max_iterations=30)
    assert not misled.solved or misled.x == pytest.approx(best.x, abs=1e-4)


@pytest.mark.parametrize("kind", ["with_matrix", "black_box"])
@pytest.mark.parametrize("error", [MemoryError(), ZeroDivisionError(), ValueError()])
def test_our_own_error_in_the_search_for_a_saddle_is_not_hidden(kind, error, monkeypatch):
    monkeypatch.setattr(saddle, "LeastNorm", raising(error))
    with pytest.raises(type(error)):
        rb.solve(getattr(SADDLE, kind)(), "reversed-lagrangian", require_minimum=True)


@pytest.mark.parametrize(("module", "name"), [(saddle, "LeastNorm"), (gap, "NewtonStep")])
def test_a_breakdown_of_our_linear_algebra_is_no_pass(module, name, monkeypatch):
    problem = Family().with_matrix()
    near = [0.0, 0.0, 1e-7]
    assert rb.judge(problem, near).solved
    monkeypatch.setattr(module, name, raising(np.linalg.LinAlgError("no pivot")))
    verdict = rb.judge(problem, near)
    assert (verdict.solved, "not known" in verdict.reason) == (False, True)


def test_our_own_error_in_a_black_boxs_differences_is_not_taken_for_the_models(monkeypatch):
    stencil = step_search.StepSearch.stencil
    problem = parabola([1.0])

    def faulty(search, *arguments):
        return stencil(search, *arguments) if search.sampler.x[0] == 1 else 1 / 0

    monkeypatch.setattr(step_search.StepSearch, "stencil", faulty)
    with pytest.raises(ZeroDivisionError):
        rb.judge(problem, [1.0])


@pytest.mark.parametrize(("error", "is_excused"), [(ValueError("domain"), True), (MemoryError(), False)])
def test_a_models_own_exception_at_a_probe_is_excused_unless_memory_ran_out(error, is_excused):
    def gradient(x):
        if x[0] not in (0, 1):
            raise error
        return 2 * x

    problem = rb.Problem.from_functions([1.0], lambda x: x @ x, gradient, lambda x: [], lambda x: np.zeros((0, 1)))
    if is_excused:
        assert rb.judge(problem, [0.0]).solved
    else:
        with pytest.raises(MemoryError):
            rb.judge(problem, [0.0])


@pytest.mark.parametrize("rounding", [0.0, 1e-13])
def test_a_simulators_saddle_is_named_and_a_minimum_is_not(rounding):
    problem = SADDLE.simulator()
    assert rb.judge(problem, [0, 0, rounding]).caveats == ("saddle",)
    assert not rb.judge(problem, [0, 0, rounding], require_minimum=True).solved
    assert rb.judge(problem, [0, 0, 0.5**0.5], require_minimum=True).solved


@pytest.mark.parametrize(("limits", "name"), [({"bounds": (1e-4, 9)}, "u[0]"), ({"output_bounds": (1e-4, 9)}, "h[0]")])
def test_a_simulators_limit_is_held_to_the_tolerance(limits, name):
    """The step to the limit is short enough for condition 5, so only condition 4 can refuse this point."""
    verdict = rb.judge(Family(start=(2.0, 10.0, 3.0), **limits).simulator(), [0, 0, 0])
    assert not verdict.solved
    assert f"a bound of {name} is violated" in verdict.reason


def test_lent_simulations_are_not_believed_after_a_change_that_leaves_the_point_itself_alone():
    price = [1.0]
    problem = rb.Problem.from_black_box([1.0], lambda x: (1 + x[0] ** 2 + price[0] * x[0], []), bounds=(0, 9))
    verdict = rb.judge(problem, [0.0])
    assert verdict.solved
    price[0] = -4.0
    assert not rb.judge(problem, [0.0], hints=verdict.hints).solved


@pytest.mark.parametrize("kind", KINDS)
def test_a_result_with_its_hints_is_plain_data(kind):
    result = rb.solve(getattr(Family(), kind)())
    assert json.loads(json.dumps(asdict(result), default=np.ndarray.tolist))["solved"]


def test_one_probe_that_fails_does_not_hide_a_saddle():
    whole = SADDLE.with_matrix()
    failures = iter([True])

    def derivatives(x):
        if 0 < np.abs(x).max() < 1e-5 and next(failures, False):
            raise ValueError
        return whole.derivatives(x)

    assert rb.judge(replace(whole, _derivatives=derivatives), np.zeros(3)).caveats == ("saddle",)


def test_a_fit_of_multipliers_that_breaks_down_gives_a_refusal(monkeypatch):
    monkeypatch.setattr(np.linalg, "lstsq", raising(np.linalg.LinAlgError()))
    problem = rb.Problem.from_functions(
        [1.0, 2.0], lambda x: x @ x, lambda x: 2 * x, lambda x: x.sum() - 2, np.ones_like
    )
    assert not rb.judge(problem, [1.0, 1.0]).solved


@pytest.mark.parametrize("adjoint_factor", [1.0, None])
def test_a_control_that_is_fixed_on_a_slope_takes_no_step(adjoint_factor):
    family = Family(bounds=([0.625, -9], [0.625, 9]), start=(3.0, 0.625, 0.5), adjoint_factor=adjoint_factor)
    assert rb.judge(family.simulator(), [0.5, 0.625, 0]).solved
