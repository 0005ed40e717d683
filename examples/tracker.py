"""Moving-horizon estimation of a pendulum's damping and gravity, in Pyomo. The measured angles are its parameters.

The measurements are made up: the model at a damping of 0.3 and a gravity of 4, with a fixed ripple for their errors.
"""

from typing import Any

import numpy as np
import pyomo.environ as pyo

STEP, WINDOW, ERROR = 0.05, 60, 0.01


def windows(steps: int = 40) -> list[list[float]]:
    """The angles in the window, as it moves on by one measurement at a time."""
    angle, spin, angles = 1.2, 0.0, []
    for k in range(WINDOW + steps):
        angles.append(angle + ERROR * float(np.sin(k * k)))
        spin -= STEP * (0.3 * spin + 4 * float(np.sin(angle)))
        angle += STEP * spin
    return [angles[k : k + WINDOW] for k in range(steps)]


def build() -> Any:
    """f is half the sum of the squared errors, each over its standard deviation."""
    model, first = pyo.ConcreteModel("tracker"), windows(1)[0]
    model.measured = pyo.Param(range(WINDOW), initialize=dict(enumerate(first)), mutable=True)
    model.damping, model.gravity = pyo.Var(bounds=(0, 2), initialize=0.1), pyo.Var(bounds=(1, 10), initialize=3)
    model.angle = pyo.Var(range(WINDOW), initialize=dict(enumerate(first)))
    model.spin = pyo.Var(range(WINDOW), initialize=0)

    def torque(m: Any, k: int) -> Any:
        return m.spin[k + 1] == m.spin[k] - STEP * (m.damping * m.spin[k] + m.gravity * pyo.sin(m.angle[k]))

    model.torque = pyo.Constraint(range(WINDOW - 1), rule=torque)
    model.motion = pyo.Constraint(
        range(WINDOW - 1), rule=lambda m, k: m.angle[k + 1] == m.angle[k] + STEP * m.spin[k + 1]
    )
    model.misfit = pyo.Objective(
        expr=sum(((model.angle[k] - model.measured[k]) / ERROR) ** 2 for k in range(WINDOW)) / 2
    )
    return model
