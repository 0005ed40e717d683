"""A robust controller from do-mpc and a flash from IDAES, with our solvers in IPOPT's place."""

import casadi
import do_mpc
import numpy as np
import pyomo.environ as pyo
import pytest
from idaes.core import FlowsheetBlock
from idaes.core.solvers import get_solver
from idaes.models.properties.activity_coeff_models.BTX_activity_coeff_VLE import BTXParameterBlock
from idaes.models.unit_models import Flash

import rsqp_bench as rb
from rsqp_bench.pyomo import in_place_of_ipopt

STEPS = 20


def tanks():
    """A pump fills the lower of two tanks through the upper one, which has a soft limit. The outlet is uncertain."""
    model = do_mpc.model.Model("continuous")
    upper = model.set_variable("_x", "upper")
    lower = model.set_variable("_x", "lower")
    pump = model.set_variable("_u", "pump")
    outlet = model.set_variable("_p", "outlet")
    model.set_rhs("upper", pump - 0.5 * casadi.sqrt(upper))
    model.set_rhs("lower", 0.5 * casadi.sqrt(upper) - outlet * casadi.sqrt(lower))
    model.setup()

    controller = do_mpc.controller.MPC(model)
    controller.set_param(n_horizon=12, n_robust=1, t_step=0.5, state_discretization="collocation")
    controller.settings.supress_ipopt_output()
    controller.set_objective(mterm=(lower - 2) ** 2, lterm=(lower - 2) ** 2)
    controller.set_rterm(pump=0.5)
    controller.bounds["lower", "_u", "pump"] = 0
    controller.bounds["upper", "_u", "pump"] = 1.5
    for level in "upper", "lower":
        controller.bounds["lower", "_x", level] = 0.05
    controller.set_nl_cons("brim", upper, ub=2.2, soft_constraint=True, penalty_term_cons=10)
    controller.set_uncertainty_values(outlet=np.array([0.4, 0.35, 0.45]))
    controller.setup()

    plant = do_mpc.simulator.Simulator(model)
    plant.set_param(t_step=0.5)
    true_values = plant.get_p_template()
    true_values["outlet"] = 0.43
    plant.set_p_fun(lambda _: true_values)
    plant.setup()
    return controller, plant


def closed_loop(solver):
    """The moves, and the iterations that they took."""
    controller, plant = tanks()
    if solver is not None:
        controller.S = rb.nlpsol("S", solver, controller.nlp)
    state = np.array([[0.5], [0.3]])
    controller.x0 = plant.x0 = state
    controller.set_initial_guess()
    moves = []
    iterations = 0
    for _ in range(STEPS):
        moves.append(controller.make_step(state))
        assert controller.solver_stats["success"]
        iterations += controller.solver_stats["iter_count"]
        state = plant.make_step(moves[-1])
    return np.ravel(moves), iterations


@pytest.mark.parametrize("solver", ["full-space-newton", "reversed-newton"])
def test_a_robust_controller_makes_ipopts_moves_in_fewer_iterations(solver):
    moves, iterations = closed_loop(solver)
    expected, theirs = closed_loop(None)
    assert moves == pytest.approx(expected, abs=1e-3)
    assert iterations < theirs


def test_idaes_initialises_and_solves_a_flash():
    model = pyo.ConcreteModel()
    model.fs = FlowsheetBlock(dynamic=False)
    model.fs.mixture = BTXParameterBlock(valid_phase=("Liq", "Vap"), activity_coeff_model="Ideal", state_vars="FTPz")
    flash = model.fs.flash = Flash(property_package=model.fs.mixture)
    flash.inlet.flow_mol.fix(1)
    flash.inlet.temperature.fix(368)
    flash.inlet.pressure.fix(101325)
    flash.inlet.mole_frac_comp.fix(0.5)
    flash.heat_duty.fix(0)
    flash.deltaP.fix(0)
    untouched = model.clone()
    with in_place_of_ipopt():
        flash.initialize()
        assert pyo.check_optimal_termination(get_solver("ipopt_v2", writer_config={"scale_model": True}).solve(model))
    problem = rb.Problem.from_pyomo(untouched)
    rival = rb.solve(problem, "ipopt-exact")
    assert rival.solved
    expected = dict(zip(problem.variable_names, rival.x, strict=True))
    vapour = flash.control_volume.properties_out[0].flow_mol_phase["Vap"]
    assert vapour.value == pytest.approx(expected[vapour.name], abs=1e-5)
    assert 0.3 < vapour.value < 0.5
