"""Derivatives that OpenMDAO would give wrongly, or not at all."""

import numpy as np
import pytest

import rsqp_bench as rb

om = pytest.importorskip("openmdao.api")
RsqpDriver = pytest.importorskip("rsqp_bench.openmdao").RsqpDriver
BOWL = "f = (x - 3)**2"


@pytest.fixture(autouse=True)
def elsewhere(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)


def model(*components, driver=None, constraints=None, **variable):
    """It minimises f over x. It is not yet set up."""
    prob = om.Problem(driver=driver, reports=False)
    for number, component in enumerate(components):
        prob.model.add_subsystem(f"part{number}", component, promotes=["*"])
    prob.model.add_design_var("x", **variable)
    prob.model.add_objective("f")
    for name, limits in (constraints or {}).items():
        prob.model.add_constraint(name, **limits)
    return prob


@pytest.mark.parametrize("has_autoscaler", [False, True])
@pytest.mark.parametrize(("formula", "best"), [("g = 2*x", 2.0), ("g = x*x*x", 4 ** (1 / 3))])
def test_units_and_scalers_beside_a_constraint_that_is_marked_as_linear(formula, best, has_autoscaler):
    formulas = om.ExecComp([BOWL, formula], x={"units": "m"}, g={"units": "kg"})
    limit = {"upper": 4000, "units": "g", "ref": 50.0, "linear": True}
    prob = model(formulas, driver=RsqpDriver(), constraints={"g": limit}, units="cm", lower=0, upper=900, ref=7.0)
    if has_autoscaler:
        prob.driver.autoscaler = om.BoundsAutoscaler()
    assert rb.check_derivatives(rb.Problem.from_openmdao(prob.setup()))
    assert prob.run_driver().success
    assert prob.get_val("x") == pytest.approx([best], abs=1e-4)


@pytest.mark.parametrize("by_driver", [False, True])
def test_a_coloring_is_found_once_and_used_beside_a_linear_constraint(by_driver, monkeypatch):
    ones = np.ones(30)
    rows = om.ExecComp(["g = v*v", "h = 2*v"], v=ones, g=ones, h=ones, has_diag_partials=True)
    constraints = {"g": {"equals": 4}, "h": {"lower": 0, "linear": True}}
    prob = model(om.ExecComp(BOWL), rows, driver=RsqpDriver(), constraints=constraints)
    prob.model.add_design_var("v")
    prob.driver.declare_coloring(show_summary=False, num_full_jacs=1)
    solves = []
    solve = om.LinearRunOnce.solve
    monkeypatch.setattr(om.LinearRunOnce, "solve", lambda *given: solves.append(1) or solve(*given))
    prob.setup()
    assert prob.run_driver().success if by_driver else rb.solve(rb.Problem.from_openmdao(prob)).solved
    # Without the coloring, each of a dozen totals would take 31.
    assert len(solves) < 150


class Bowl(om.ExplicitComponent):
    """f = (x − 3)², with an idle input and an output that nothing reads. Neither has a partial."""

    def initialize(self):
        self.options.declare("has_partials", True)

    def setup(self):
        self.add_input("x", 1.0)
        self.add_input("idle", 1.0)
        self.add_output("f")
        self.add_output("report")
        if self.options["has_partials"]:
            self.declare_partials("f", "x", method="fd", form="central")

    def compute(self, inputs, outputs):
        outputs["f"] = (inputs["x"] - 3) ** 2
        outputs["report"] = 10 * inputs["x"]


@pytest.mark.parametrize("solver", [None, "cobyqa"])
def test_a_component_without_partials_makes_a_black_box_which_is_left_at_the_solution(solver):
    prob = model(Bowl(has_partials=False), driver=RsqpDriver(solver=solver)).setup()
    with pytest.warns(UserWarning, match="part0 gives no partial derivative by part0.x"):
        assert prob.run_driver().success
    assert prob.get_val("x") == prob.driver.solution.x == pytest.approx([3], abs=1e-3)
    with pytest.raises(rb.InputError, match="gives no partial"):
        rb.Problem.from_openmdao(prob, simultaneous=True)


@pytest.mark.parametrize("simultaneous", [False, True])
def test_partials_that_nothing_needs_may_be_missing(simultaneous):
    prob = model(om.ExecComp("idle = 2*x"), Bowl()).setup()
    result = rb.solve(rb.Problem.from_openmdao(prob, simultaneous=simultaneous))
    assert (result.solved, result.simulations) == (True, None)
    assert prob.get_val("report") == pytest.approx([30], abs=1e-3)


def test_approx_totals_serves_the_nested_form_alone():
    prob = model(om.ExecComp(BOWL))
    prob.model.approx_totals(form="central")
    assert rb.solve(rb.Problem.from_openmdao(prob.setup())).x == pytest.approx([3], abs=1e-4)
    with pytest.raises(rb.InputError, match="approx_totals"):
        rb.Problem.from_openmdao(prob, simultaneous=True)


def test_a_negative_index_that_approx_totals_would_miss_is_refused():
    prob = model(om.ExecComp("f = sum((x - 3)**2)", x=np.ones(3)), indices=[0, -1])
    assert rb.solve(rb.Problem.from_openmdao(prob.setup())).x == pytest.approx([3, 3], abs=1e-4)
    prob.model.approx_totals()
    with pytest.raises(rb.InputError, match="negative indices of x"):
        rb.Problem.from_openmdao(prob.setup())


@pytest.mark.parametrize("linear", [False, True])
def test_a_coloring_on_the_model_itself_is_turned_off(linear):
    formulas = om.ExecComp(["f = sum((x - 3)**2)", "g = 2*x"], x=np.ones(4), g=np.ones(4))
    prob = model(formulas, driver=RsqpDriver(), constraints={"g": {"upper": 5, "linear": linear}})
    prob.model.approx_totals("cs")
    prob.model.declare_coloring(method="cs")
    with pytest.warns(UserWarning, match="on the driver instead"):
        assert prob.setup().run_driver().success
    assert prob.get_val("x") == pytest.approx([2.5] * 4, abs=1e-4)


@pytest.mark.parametrize("simultaneous", [False, True])
def test_reverse_solves_that_would_be_wrong_are_refused(simultaneous):
    prob = model(om.ExecComp("y = 2*x", y={"ref": 10.0, "res_ref": 100.0}), om.ExecComp("f = (y - 3)**2 + x**2"))
    prob.model.linear_solver = om.DirectSolver(assemble_jac=False)
    with pytest.raises(rb.InputError, match="assemble_jac=False"):
        rb.Problem.from_openmdao(prob.setup(mode="rev"), simultaneous=simultaneous)
    result = rb.solve(rb.Problem.from_openmdao(prob.setup(mode="fwd"), simultaneous=simultaneous))
    assert result.x[-1] == pytest.approx(1.2, abs=1e-4)


def test_the_simultaneous_form_starts_from_computed_outputs():
    parts = map(om.ExecComp, ["a = 3*x", "b = x", "f = 4/(a - b) + 2*x"])
    prob = model(*parts, lower=0.1).setup()
    prob.set_val("x", 3.0)
    assert rb.solve(rb.Problem.from_openmdao(prob, simultaneous=True)).objective == pytest.approx(4)


@pytest.mark.parametrize("simultaneous", [False, True])
def test_a_singular_linearization_gives_a_status(simultaneous):
    balance = om.BalanceComp("f", val=0.0, lhs_name="square", rhs_name="x")
    prob = model(balance, om.ExecComp("square = f*f"))
    prob.model.linear_solver = om.DirectSolver()
    assert rb.solve(rb.Problem.from_openmdao(prob.setup(), simultaneous=simultaneous)).status == "evaluation_error"


def test_the_driver_checks_the_start_and_says_what_the_judge_cost(capsys):
    with pytest.raises(ValueError, match="out of their specified bounds"):
        model(om.ExecComp(BOWL), driver=RsqpDriver(invalid_desvar_behavior="raise"), lower=2).setup().run_driver()
    prob = model(om.ExecComp(BOWL), driver=RsqpDriver(disp=True)).setup()
    prob.run_driver()
    found = prob.driver.solution
    assert f"answer {found.judge_value_evaluations} and {found.judge_derivative_evaluations}" in capsys.readouterr().out


def test_a_partial_that_is_declared_and_never_computed_is_missing():
    class Forgetful(Bowl):
        def setup_partials(self):
            self.declare_partials("f", "x")

    with pytest.raises(rb.InputError, match="gives no partial"):
        rb.Problem.from_openmdao(model(Forgetful(has_partials=False)).setup(), simultaneous=True)


@pytest.mark.parametrize("simultaneous", [False, True])
def test_a_value_that_the_user_sets_between_two_solves_counts(simultaneous):
    prob = model(om.ExecComp("f = (x - a)**2 + 1", a=3.0)).setup()
    problem = rb.Problem.from_openmdao(prob, simultaneous=simultaneous)
    rb.solve(problem)
    prob.set_val("a", 5.0)
    assert rb.solve(problem).solved
    assert [*prob.get_val("a"), *prob.get_val("x")] == pytest.approx([5, 5], abs=1e-3)


def test_a_constraint_that_has_shown_its_curvature_is_never_again_taken_for_linear():
    limit = {"upper": 4, "linear": True}
    problem = rb.Problem.from_openmdao(model(om.ExecComp([BOWL, "g = x**2"]), constraints={"g": limit}).setup())
    for x in 1.0, 2.0, 2.000001:
        assert problem.derivatives([x])[1].toarray() == pytest.approx(2 * x, rel=1e-12)


@pytest.mark.parametrize(("require_minimum", "best"), [(True, -1), (False, 0)])
def test_the_driver_leaves_a_saddle_or_says_that_it_is_one(require_minimum, best, capsys):
    driver = RsqpDriver(require_minimum=require_minimum, disp=False)
    prob = model(om.ExecComp("f = -x**2", x=0.0), driver=driver, lower=-1, upper=1).setup()
    assert prob.run_driver().success
    assert prob.get_val("f") == pytest.approx(best, abs=1e-4)
    assert ("saddle" in capsys.readouterr().out) == (not require_minimum)
