"""Every built-in component and solver, on every kind of model, off the happy path too."""

import pins
import pytest
from kinds import KINDS, STEADY_START, Family

import rsqp_bench as rb
import rsqp_bench.api  # Registers the built-in components.
from rsqp_bench.errors import IncompatibleError
from rsqp_bench.registry import SLOTS, is_built_in, registered

SITUATIONS = {
    "infeasible start": (Family(), 0.0),
    "saddle": (Family(bend=-1.0, start=STEADY_START), -0.25),
    "saddle within bounds": (Family(bend=-1.0, start=STEADY_START, bounds=(-3, 3), output_bounds=(-2, 9)), -0.25),
    "fixed controls": (Family(bounds=(2, 2)), 21.0),
    "no steady state": (Family(has_steady_state=False), None),
    "limits that conflict": (Family(bounds=(-1, 1), output_bounds=(5, 6)), None),
}
"""Each with its least f, or None if it has no solution."""
COMPONENTS = [(slot, name) for slot in SLOTS for name, factory in registered(slot).items() if is_built_in(factory)]


def ends_well(kind, solver):
    for situation, (family, least) in SITUATIONS.items():
        problem = getattr(family, kind)()
        result = rb.solve(problem, solver, tolerance=1e-5, max_iterations=25, require_minimum=True)
        assert result.message, situation
        assert result.solved or result.reason, situation
        if result.solved:
            assert least is not None, situation
            assert result.objective == pytest.approx(least, abs=1e-3), situation
        if result.status != "skipped":
            again = rb.judge(problem, result.x, 1e-5, require_minimum=True, hints=result.hints)
            assert (again.solved, again.reason, again.caveats) == (result.solved, result.reason, result.caveats)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("slot", "name"), COMPONENTS)
def test_a_component_ends_with_a_result_or_a_reasoned_skip(slot, name, kind):
    for host in ("reversed-lagrangian", "reversed-tailored" if kind == "simulator" else "reversed-robust"):
        try:
            ends_well(kind, {"extends": host, slot: name})
        except IncompatibleError as refusal:
            pytest.skip(str(refusal))


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("solver", [*pins.OURS, *pins.PEER_PACKAGES])
def test_a_solver_ends_with_a_result_or_a_reasoned_skip(solver, kind):
    if package := pins.PEER_PACKAGES.get(solver):
        pytest.importorskip(package)
    ends_well(kind, pins.briefly(solver))


@pytest.mark.parametrize("kind", KINDS)
def test_a_restart_leaves_a_saddle(kind):
    problem = getattr(SITUATIONS["saddle"][0], kind)()
    host = "reversed-tailored" if kind == "simulator" else "reversed-robust"
    result = rb.solve(problem, {"extends": host, "recovery": "restart"}, require_minimum=True)
    assert (result.solved, result.objective) == (True, pytest.approx(-0.25, abs=1e-5))


@pytest.mark.parametrize("kind", KINDS)
def test_a_whole_solver_may_use_every_member_of_its_run(kind):
    problem = getattr(Family(bounds=(-3, 3)), kind)()
    run = rb.Run(problem, problem.x0.copy(), 1e-6, 10, require_minimum=True)
    run.observe_start()
    start = rb.Point(run, run.x0).evidence
    run.offer(start)
    run.offer(start, own_measure=0.0)
    run.observe(run.x0)
    assert not any([run.starts_nearly_solved, run.passes(run.fitted(start)), run.accepts(start)])
    assert not any([run.must_leave_saddle(start), start.is_feasible(1e-6)])
    assert 0 < run.strictest_tolerance < run.constraint_tolerances.min() <= 1e-6
    with pytest.raises(rb.Stop, match="test is met"):
        run.offer(rb.Point(run, 0 * run.x0).evidence)
