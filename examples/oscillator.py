"""Predictive control of a Van der Pol oscillator, in CasADi. The parameter p is the measured state."""

from typing import Any

import casadi
import numpy as np

import rsqp_bench as rb

STEP = 0.1


def advanced(state: Any, push: Any) -> Any:
    """The state one step later, by the midpoint rule."""

    def rates(z: Any) -> Any:
        return casadi.vertcat((1 - z[1] ** 2) * z[0] - z[1] + push, z[0])

    return casadi.vertcat(state) + STEP * rates(state + STEP / 2 * rates(state))


def nlp(horizon: int) -> dict[str, Any]:
    """Each step has an input, which is limited, and then the state that it leads to."""
    w, p = casadi.SX.sym("w", 3, horizon), casadi.SX.sym("p", 2)
    before = casadi.horzcat(p, w[1:, :-1])
    gaps = [advanced(before[:, k], w[0, k]) - w[1:, k] for k in range(horizon)]
    limits = {"lbx": np.tile([-0.75, -0.4, -np.inf], horizon), "ubx": np.tile([1, np.inf, np.inf], horizon)}
    return {
        "x": casadi.vec(w),
        "p": p,
        "f": STEP * casadi.sumsqr(w),
        "g": casadi.vertcat(*gaps),
        "p0": [0, 1],
        **limits,
    }


def build(horizon: int = 60) -> rb.Problem:
    """Three variables for each step of the horizon."""
    return rb.Problem.from_casadi(nlp(horizon), name="oscillator")


def states(steps: int = 40) -> list[list[float]]:
    """The measured states of a plant that spirals in."""
    times = STEP * np.arange(steps)
    measured = np.exp(-0.35 * times) * np.array([-0.35 * np.sin(1.3 * times), np.cos(0.4 * times)])
    return [list(state) for state in measured.T.tolist()]
