"""Design models from Dymos, OpenAeroStruct and scikit-fem, beside the solvers that their owners run."""

import pytest
from adjoint_loop import adjoint_loop
from aircraft import climb, slsqp, wing
from plate import Plate

import rsqp_bench as rb
from rsqp_bench.openmdao import RsqpDriver


@pytest.fixture(autouse=True)
def elsewhere(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)


def objective(prob):
    return next(iter(prob.driver.get_objective_values().values())).item()


@pytest.mark.parametrize("sizes", [{}, {"h": 2e4, "m": 1e4}])
def test_the_climb_takes_at_most_twice_slsqps_totals_and_four_times_its_runs(sizes):
    ours, theirs = (climb(driver, sizes=sizes) for driver in (RsqpDriver(), slsqp()))
    own, usual = ours.run_driver(), theirs.run_driver()
    assert (own.success, usual.success) == (True, True)
    assert objective(ours) == pytest.approx(objective(theirs), rel=1e-5)
    assert own.deriv_evals <= 2 * usual.deriv_evals
    assert own.model_evals <= 4 * usual.model_evals


def test_the_wing_is_solved_by_the_driver_and_no_worse_than_by_slsqp():
    ours, theirs = wing(RsqpDriver()), wing(slsqp())
    own, usual = ours.run_driver(), theirs.run_driver()
    assert own.success
    assert objective(ours) <= objective(theirs) + 1e-5
    assert own.deriv_evals <= 2 * usual.deriv_evals


def test_the_wing_is_solved_in_the_simultaneous_form_and_slsqp_cannot_improve_it():
    prob = wing(slsqp())
    result = rb.solve(rb.Problem.from_openmdao(prob, simultaneous=True))
    assert result.solved
    moment = prob.get_val("cruise.CM").copy()
    prob.run_model()
    assert prob.get_val("cruise.CM") == pytest.approx(moment, rel=1e-4), "an output that is no state was left stale"
    prob.run_driver()
    assert objective(prob) == pytest.approx(result.objective, rel=1e-5)


@pytest.mark.parametrize("grading", [1, 3])
@pytest.mark.parametrize("cells", [1000, 10_000])
def test_a_control_in_every_cell_costs_at_most_twice_the_adjoint_loop(cells, grading):
    ours, theirs = Plate(cells, grading), Plate(cells, grading)
    result = rb.solve(rb.Problem.from_simulator(ours, ours.y0, ours.u0, bounds=ours.bounds))
    assert (result.solved, result.objective) == (True, pytest.approx(adjoint_loop(theirs), rel=1e-6))
    assert all(ours.counts[kind] <= 2 * count for kind, count in theirs.counts.items())
