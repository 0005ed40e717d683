"""Steps of two control loops against CasADi's IPOPT, both warm. Our time has `with_parameters` and the judge in it.

Usage: python benchmarks/sequence.py [VARIANT ...]
"""

import runpy
import sys
import time

import casadi
import numpy as np
from common import CONFIGS, show

import rsqp_bench as rb

OSCILLATOR = runpy.run_path(CONFIGS.parent / "examples/oscillator.py")
PUSHES = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")
IPOPT = {"print_level": 0, "sb": "yes", "tol": 1e-6}
WARM = IPOPT | {"warm_start_init_point": "yes", "mu_init": 1e-6} | {f"warm_start_{name}": 1e-9 for name in PUSHES}
STEPS = 40


def reactor_step(state, cooling):
    """An exothermic tank, about its unstable steady state."""
    conversion, heat = state[0], state[1]
    rate = 0.072 * (0.55 - conversion) * casadi.exp((2.75 + heat) / (1 + (2.75 + heat) / 20)) - 0.444
    return state + 0.05 * casadi.vertcat(rate - conversion, 8 * rate - 1.3 * heat + 0.3 * cooling)


def reactor(horizon: int) -> dict:
    w, p = casadi.SX.sym("w", 3, horizon), casadi.SX.sym("p", 2)
    before = casadi.horzcat(p, w[1:, :-1])
    gaps = casadi.vertcat(*(reactor_step(before[:, k], w[0, k]) - w[1:, k] for k in range(horizon)))
    limits = {"lbx": np.tile([-3, -0.4, -2], horizon), "ubx": np.tile([3, 0.5, 0.4], horizon)}
    f = 0.01 * casadi.sumsqr(w[0, :]) + casadi.sumsqr(w[1:, :])
    return {"x": casadi.vec(w), "p": p, "f": f, "g": gaps, "p0": [-0.1, -1.0], **limits}


def loop(nlp: dict, plant, variant: str) -> list:
    """The two take turns at each step, and see the same disturbed plant."""
    problem, symbols = rb.Problem.from_casadi(nlp), {key: nlp[key] for key in "xpfg"}
    cold, warm = (
        casadi.nlpsol("rival", "ipopt", symbols, {"ipopt": each, "print_time": False}) for each in (IPOPT, WARM)
    )
    limits, state = {"lbx": nlp["lbx"], "ubx": nlp["ubx"], "lbg": 0, "ubg": 0}, np.array(nlp["p0"], dtype=float)
    ours, theirs, rows = rb.solve(problem, variant), cold(x0=0, p=state, **limits), []
    for k in range(STEPS):
        state = plant(casadi.DM(state), ours.x[0]).full().ravel() + 0.005 * np.sin([k * k, 3 * k])
        began = time.perf_counter()
        ours = rb.solve(problem.with_parameters(state), variant, start=ours, check="first-order")
        between = time.perf_counter()
        theirs = warm(x0=theirs["x"], lam_x0=theirs["lam_x"], lam_g0=theirs["lam_g"], p=state, **limits)
        times = 1e3 * (between - began), 1e3 * (time.perf_counter() - between)
        is_right = ours.solved and ours.objective <= float(theirs["f"]) * (1 + 1e-4) + 1e-6
        rows.append([*times, ours.iterations, warm.stats()["iter_count"], is_right])
    median, worst = np.median(rows, axis=0), np.max(rows, axis=0)
    return [problem.n, sum(row[4] for row in rows), *median[:4], median[0] / median[1], worst[0] / worst[1]]


if __name__ == "__main__":
    models = {"oscillator": (OSCILLATOR["nlp"], OSCILLATOR["advanced"]), "reactor": (reactor, reactor_step)}
    rows = [
        [variant, name, *loop(build(horizon), plant, variant)]
        for variant in sys.argv[1:] or ("reversed-newton", "reversed-robust")
        for name, (build, plant) in models.items()
        for horizon in (60, 300)
    ]
    times = ["median ms", "IPOPT's", "iterations", "IPOPT's", "median over IPOPT's", "worst over IPOPT's"]
    show(rows, ["variant", "model", "n", f"right of {STEPS}", *times])
