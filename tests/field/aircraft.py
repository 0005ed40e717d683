"""A least-time climb from Dymos's equations of flight, and a wing from OpenAeroStruct's groups."""

import dymos as dm
import numpy as np
import openmdao.api as om
from dymos.examples.min_time_climb.min_time_climb_ode import MinTimeClimbODE
from openaerostruct.integration.aerostruct_groups import AerostructGeometry, AerostructPoint
from openaerostruct.meshing.mesh_generator import generate_mesh

# Each state's unit, rate, size, bounds, and guess at both ends. The flight is that of Bryson, Desai and Hoffman (1969).
STATES = {
    "r": ("m", "flight_dynamics.r_dot", 1e3, (0, 1e6), (0, 111319.54)),
    "h": ("m", "flight_dynamics.h_dot", 1e2, (0, 2e4), (100, 2e4)),
    "v": ("m/s", "flight_dynamics.v_dot", 1e2, (10, None), (135.964, 283.159)),
    "gam": ("rad", "flight_dynamics.gam_dot", 1.0, (-1.5, 1.5), (0, 0)),
    "m": ("kg", "prop.m_dot", 1e3, (10, 1e5), (19030.468, 16841.431)),
}


def slsqp():
    return om.ScipyOptimizeDriver(optimizer="SLSQP", maxiter=500, disp=False)


def climb(driver, sizes):
    prob = om.Problem(driver=driver, reports=False)
    driver.declare_coloring(show_summary=False)
    phase = dm.Phase(ode_class=MinTimeClimbODE, transcription=dm.GaussLobatto(num_segments=15, compressed=True))
    prob.model.add_subsystem("traj", dm.Trajectory()).add_phase("climb", phase)
    phase.set_time_options(fix_initial=True, duration_bounds=(50, 400), duration_ref=100.0)
    for name, (unit, rate, usual, (lower, upper), _) in STATES.items():
        size = sizes.get(name, usual)
        limits = {"lower": lower, "upper": upper, "fix_initial": True}
        phase.add_state(name, units=unit, rate_source=rate, ref=size, defect_ref=size, **limits)
    smoothness = {"rate_continuity": True, "rate_continuity_scaler": 100.0, "rate2_continuity": False}
    phase.add_control("alpha", units="deg", lower=-8, upper=8, **smoothness)
    for name, value, unit in ("S", 49.2386, "m**2"), ("Isp", 1600.0, "s"), ("throttle", 1.0, None):
        phase.add_parameter(name, val=value, units=unit, opt=False)
    phase.add_boundary_constraint("h", loc="final", equals=2e4, scaler=1e-3)
    phase.add_boundary_constraint("aero.mach", loc="final", equals=1.0)
    phase.add_boundary_constraint("gam", loc="final", equals=0.0)
    phase.add_path_constraint("h", lower=100, upper=2e4, ref=2e4)
    phase.add_path_constraint("aero.mach", lower=0.1, upper=1.8)
    phase.add_objective("time", loc="final", ref=1.0)
    prob.model.linear_solver = om.DirectSolver()
    prob.setup()
    phase.set_time_val(initial=0.0, duration=350.0)
    for name, (*_, ends) in STATES.items():
        phase.set_state_val(name, ends)
    phase.set_control_val("alpha", [0.0, 0.0])
    return prob


FLIGHT = {
    "v": (248.136, "m/s"),
    "alpha": (5.0, "deg"),
    "Mach_number": (0.84, None),
    "re": (1e6, "1/m"),
    "rho": (0.38, "kg/m**3"),
    "CT": (9.80665 * 17e-6, "1/s"),
    "R": (11.165e6, "m"),
    "W0": (1.2e5, "kg"),
    "speed_of_sound": (295.4, "m/s"),
    "load_factor": (1.0, None),
    "empty_cg": (np.zeros(3), "m"),
}
AIRFOIL = {"CL0": 0.0, "CD0": 0.015, "k_lam": 0.05, "t_over_c_cp": np.array([0.15]), "c_max_t": 0.303}
ALUMINIUM = {"E": 70e9, "G": 30e9, "yield": 500e6, "safety_factor": 2.5, "mrho": 3e3}
FROM_GEOMETRY = {
    "local_stiff_transformed": ["coupled.wing"],
    "mesh": ["coupled.wing"],
    "nodes": ["coupled.wing", "wing_perf"],
    "radius": ["wing_perf"],
    "thickness": ["wing_perf"],
    "t_over_c": ["wing_perf"],
}


def wing(driver):
    """The least fuel for an airliner whose wing has a tubular spar."""
    mesh, twist = generate_mesh({"num_y": 5, "num_x": 2, "wing_type": "CRM", "symmetry": True, "num_twist_cp": 5})
    surface = {"name": "wing", "symmetry": True, "S_ref_type": "wetted", "mesh": mesh, "twist_cp": twist}
    surface |= {"fem_model_type": "tube", "thickness_cp": np.array([0.1, 0.2, 0.3]), "fem_origin": 0.35}
    surface |= AIRFOIL | ALUMINIUM | {"with_viscous": True, "wing_weight_ratio": 2.0}
    unused = "with_wave", "struct_weight_relief", "distributed_fuel_weight", "exact_failure_constraint"
    surface |= dict.fromkeys(unused, False)
    prob = om.Problem(driver=driver, reports=False)
    model = prob.model
    flight = model.add_subsystem("flight", om.IndepVarComp(), promotes=["*"])
    for name, (value, unit) in FLIGHT.items():
        flight.add_output(name, value, units=unit)
    model.add_subsystem("wing", AerostructGeometry(surface=surface))
    model.add_subsystem("cruise", AerostructPoint(surfaces=[surface]), promotes_inputs=list(FLIGHT))
    for name, users in FROM_GEOMETRY.items():
        model.connect(f"wing.{name}", [f"cruise.{user}.{name}" for user in users])
    for name in "cg_location", "structural_mass":
        model.connect(f"wing.{name}", f"cruise.total_perf.wing_{name}")
    model.add_design_var("wing.twist_cp", lower=-10, upper=15)
    model.add_design_var("wing.thickness_cp", lower=0.01, upper=0.5, scaler=100)
    model.add_design_var("alpha", lower=-10, upper=10)
    model.add_constraint("cruise.wing_perf.failure", upper=0)
    model.add_constraint("cruise.wing_perf.thickness_intersects", upper=0)
    model.add_constraint("cruise.L_equals_W", equals=0)
    model.add_objective("cruise.fuelburn", scaler=1e-5)
    prob.setup()
    prob.set_solver_print(-1)
    return prob
