"""Given its nominal sizes, a model in other units is the same model."""

from types import SimpleNamespace

import numpy as np
import pins
import pytest
from kinds import Family

import rsqp_bench as rb
from rsqp_bench.problems.nominal import nominal_sizes

UNITS = 2.0 ** np.array([30, -25, 12])
FAMILY = Family(bounds=(0.25, 3), output_bounds=(1, 5), start=(3.0, 1.0, 0.5))


def restated(kind, units):
    """The family with x = units·z."""
    plain = FAMILY.with_matrix()
    limits = {"bounds": [units * side for side in plain.x_box], "constraint_bounds": plain.c_box}
    if kind == "black box":
        return rb.Problem.from_black_box(units * plain.x0, lambda x: plain.values(x / units), **limits, nominal=units)
    if kind == "simulator":
        y0, u0 = np.split(units * plain.x0, [1])
        bounds = [side[1:] for side in limits["bounds"]]
        simulator = InUnits(*np.split(units, [1]))
        return rb.Problem.from_simulator(simulator, y0, u0, bounds=bounds, output_bounds=(1, 5), nominal=units)
    return rb.Problem.from_functions(
        units * plain.x0,
        lambda x: plain.values(x / units)[0],
        None if kind == "no gradient" else lambda x: plain.derivatives(x / units)[0] / units,
        lambda x: plain.values(x / units)[1],
        lambda x: plain.derivatives(x / units)[1].toarray() / units,
        hessian=lambda x, multipliers: plain.hessian(x / units, multipliers).toarray() / np.outer(units, units),
        **limits,
        nominal=units,
    )


class InUnits:
    def __init__(self, of_states, of_controls):
        self.y = of_states
        self.u = of_controls

    def values(self, y, u):
        return FAMILY.values(y / self.y, u / self.u)

    def linearize(self, y, u):
        own = FAMILY.linearize(y / self.y, u / self.u)
        return SimpleNamespace(
            f_y=own.f_y / self.y,
            f_u=own.f_u / self.u,
            h_y=own.h_y / self.y,
            h_u=own.h_u / self.u,
            solve=lambda b, *rest: self.y * own.solve(b, *rest),
            solve_transposed=lambda b, *rest: own.solve_transposed(self.y * b, *rest),
            control=lambda du: own.control(du / self.u),
            control_transposed=lambda w: own.control_transposed(w) / self.u,
        )


def path(problem, solver, **options):
    points = []
    result = rb.solve(problem, solver, max_iterations=30, callback=lambda x, _: points.append(x), **options)
    return result, np.array([*points, result.x])


@pytest.mark.parametrize("kind", ["matrix", "no gradient", "black box", "simulator"])
@pytest.mark.parametrize("solver", [*pins.OURS, "slsqp", "cobyqa", "ipopt", "ipopt-exact"])
def test_units_that_are_powers_of_two_change_no_step(solver, kind):
    pytest.importorskip(pins.PEER_PACKAGES.get(solver, "numpy"))
    solver = pins.briefly(solver)
    plain, plain_path = path(restated(kind, np.ones(3)).with_nominal(None), solver)
    other, other_path = path(restated(kind, UNITS), solver)
    assert (other.status, other.solved, other.value_evaluations) == (
        plain.status,
        plain.solved,
        plain.value_evaluations,
    )
    np.testing.assert_array_equal(other_path, UNITS * plain_path)
    if plain.solved:
        np.testing.assert_array_equal(other.gradient, plain.gradient / UNITS)
        np.testing.assert_array_equal(other.bound_multipliers, plain.bound_multipliers / UNITS)


@pytest.mark.parametrize("kind", ["matrix", "black box", "simulator"])
def test_starts_hints_and_messages_are_in_the_models_units(kind):
    problem = restated(kind, UNITS)
    result = rb.solve(problem)
    assert rb.judge(problem, result.x, hints=result.hints).solved
    assert rb.solve(problem, start=result).iterations <= 2
    assert rb.solve(problem, x0=result.x).x == pytest.approx(result.x, rel=1e-4)
    outside = rb.judge(problem, UNITS * [0.5, 0.625, 3.5])
    assert outside.infeasibility == 0.5 * UNITS[2]
    if kind != "black box":  # That has no slopes outside its bounds, and says so.
        assert "is violated by 2e+03" in outside.reason


def test_a_callback_may_stop_at_a_point_in_the_models_units():
    def stop(x, row):
        raise rb.Stop(rb.Status.STALLED, "enough", UNITS)

    assert rb.solve(restated("matrix", UNITS), callback=stop).x.tolist() == UNITS.tolist()


def test_sensitivities_are_in_the_models_units():
    """The minimum of (x/s − p)² + (y − 1)², with y ≥ 2p, is at (sp, 2p)."""
    casadi = pytest.importorskip("casadi")
    size = 3e-9
    opti = casadi.Opti()
    x, y, p = opti.variable(), opti.variable(), opti.parameter()
    opti.minimize((x / size - p) ** 2 + (y - 1) ** 2)
    opti.subject_to(y >= 2 * p)
    opti.set_value(p, 1.0)
    problem = rb.Problem.from_casadi(opti, nominal=[size, 4]).with_parameters([2.0])
    found = rb.sensitivity(problem, rb.solve(problem))
    assert found.dx_dp.ravel() == pytest.approx([size, 2], rel=1e-6, abs=0)
    assert found.inverse_reduced_hessian([0]).item() == pytest.approx(size**2 / 2, rel=1e-6, abs=0)


def test_an_outside_program_gets_its_file_in_the_models_units():
    pytest.importorskip("casadi")
    problem = rb.load_problem("HS71")
    run = rb.Run(problem.with_nominal(8.0), problem.x0.copy(), 1e-6, 10)
    assert run.problem.nl_file.starting_at(run.x0) == problem.nl_file.starting_at(problem.x0)
    assert sorted(run.problem.nl_file.in_problem_order(problem.x0)) == sorted(run.x0)


@pytest.mark.parametrize(
    ("sizes", "words"), [([1, 2], "one number or 3"), ([1, 0, 1], r"x\[1\] is 0"), ("big", "real")]
)
def test_sizes_that_cannot_be_used_are_refused(sizes, words):
    with pytest.raises(rb.InputError, match=words):
        FAMILY.with_matrix().with_nominal(sizes)


def test_a_study_starts_varies_and_replays_a_model_with_sizes(project):
    model = """
        import rsqp_bench as rb

        def build():
            simulate = lambda x: ((x[0] / 1e9 - 2) ** 2 + (x[1] / 1e-6 - 3) ** 2, [])
            return rb.Problem.from_black_box([1e9, 1e-6], simulate, bounds=(0, None), nominal=[1e9, 1e-6])
    """
    project.write("model.py", model)
    study = "problems: [{file: model.py}]\nsolvers: [slsqp]\nstarts: {count: 2}\nvariations: [original, permuted]"
    project.write("study.yaml", study)
    project.run()
    runs = rb.load_results(project.out)
    assert [run.solved for run in runs] == [True] * 4
    original = next(run for run in runs if run.variation is None)
    assert rb.load_details(project.out, runs)[original.key]["x"] == pytest.approx([2e9, 3e-6], rel=1e-4, abs=0)
    project.cli("replay", "out", original.problem, "slsqp")


@pytest.mark.parametrize("size", [1e13, 1e-9])
def test_derivatives_are_checked_at_steps_that_suit_the_sizes(size):
    def check(factor):
        functions = lambda x: np.sum(np.sin(x / size - 1) ** 2), lambda x: factor * np.sin(2 * (x / size - 1)) / size
        problem = rb.Problem.from_functions([0.0, 0.0], *functions, lambda x: [], None, nominal=[[size], [size]])
        return bool(rb.check_derivatives(problem))

    assert (check(1), check(2)) == (True, False)


def test_a_simulator_is_checked_in_its_sizes():
    assert rb.check_derivatives(restated("simulator", UNITS))


@pytest.mark.parametrize("has_parameter", [False, True])
def test_pyomos_scaling_factors_are_nominal_sizes(has_parameter, tmp_path):
    pyo = pytest.importorskip("pyomo.environ")
    model = pyo.ConcreteModel()
    model.target = pyo.Param(initialize=2.0, mutable=has_parameter)
    model.x = pyo.Var([0, 1], initialize=0.0)
    model.f = pyo.Objective(expr=(model.x[0] / 2**30 - model.target) ** 2 + (model.x[1] - 1) ** 4)
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    model.scaling_factor[model.x[0]] = 2.0**-30
    model.write(str(tmp_path / "m.nl"), io_options={"scale_model": False})
    for problem in (rb.Problem.from_pyomo(model), rb.Problem.from_nl(tmp_path / "m.nl")):
        assert list(nominal_sizes(problem)) == [2**30, 1]
        assert rb.solve(problem).x[0] == pytest.approx(2**31, rel=1e-5)
    assert list(nominal_sizes(rb.Problem.from_pyomo(model, nominal=4))) == [4, 4]


def test_casadis_linear_scales_are_nominal_sizes():
    casadi = pytest.importorskip("casadi", minversion="3.7")
    opti = casadi.Opti()
    x = opti.variable()
    y = opti.variable()
    opti.minimize((x / 2**30 - 2) ** 2 + (y - 1) ** 2)
    opti.set_linear_scale(x, 2**30, 5)
    problem = rb.Problem.from_casadi(opti)
    assert list(nominal_sizes(problem)) == [2**30, 1]
    assert list(rb.solve(problem).x) == pytest.approx([2**31, 1], rel=1e-5)


@pytest.mark.parametrize(("scaling", "control"), [({}, 2**20), ({"ref": 2**20}, 1)])
def test_openmdaos_refs_are_nominal_sizes(scaling, control, tmp_path, monkeypatch):
    om = pytest.importorskip("openmdao.api")
    monkeypatch.chdir(tmp_path)
    prob = om.Problem(reports=False)
    prob.model.add_subsystem("given", om.IndepVarComp("u", 2.0**20, ref=2.0**20), promotes=["*"])
    prob.model.add_subsystem("cost", om.ExecComp("f = 256 * (u / 2**20 - 2)**2", f={"ref": 256.0}), promotes=["*"])
    prob.model.add_design_var("u", **scaling)
    prob.model.add_objective("f")
    prob.setup()
    assert list(nominal_sizes(rb.Problem.from_openmdao(prob, simultaneous=True))) == [256, 2**20, control]
    assert list(rb.solve(rb.Problem.from_openmdao(prob)).x) == pytest.approx([2 * control], rel=1e-5)
