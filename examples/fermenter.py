"""Fit Monod's growth law to a batch fermentation, in Pyomo with Radau collocation.

Biomass X feeds on a substrate S: X′ = μX and S′ = −μX/Y, with μ = μ_max·S/(K + S). The measurements are made
up: the model at μ_max = 0.4, K = 2 and Y = 0.5, with a fixed ripple of 2% for their errors.
"""

from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar
from scipy.integrate import odeint

TIMES = np.arange(16.0)
START = (0.1, 10.0)


def measurements() -> Any:
    """X and S at each hour."""

    def rates(state: Any, _: float) -> tuple[float, float]:
        growth = 0.4 * state[1] / (2.0 + state[1]) * state[0]
        return growth, -growth / 0.5

    return odeint(rates, START, TIMES).T * (1 + 0.02 * np.sin(np.outer([5, 8], TIMES)))


def build(elements: int = 30) -> Any:
    """Three parameters to fit, and about 12 variables for each element."""
    biomass, substrate = measurements()
    model = pyo.ConcreteModel("fermenter")
    model.t = ContinuousSet(initialize=TIMES.tolist())
    model.mu_max = pyo.Var(bounds=(0.01, 2), initialize=0.2)
    model.K = pyo.Var(bounds=(0.01, 20), initialize=5)
    model.Y = pyo.Var(bounds=(0.05, 1), initialize=0.8)
    model.X = pyo.Var(model.t, bounds=(0, None), initialize=lambda _, t: np.interp(t, TIMES, biomass))
    model.S = pyo.Var(model.t, bounds=(0, None), initialize=lambda _, t: np.interp(t, TIMES, substrate))
    model.dX, model.dS = DerivativeVar(model.X), DerivativeVar(model.S)
    model.X[0].fix(START[0])
    model.S[0].fix(START[1])

    model.growth = pyo.Expression(model.t, rule=lambda m, t: m.mu_max * m.S[t] / (m.K + m.S[t]) * m.X[t])
    model.cells = pyo.Constraint(model.t, rule=lambda m, t: m.dX[t] == m.growth[t])
    model.feed = pyo.Constraint(model.t, rule=lambda m, t: m.dS[t] == -m.growth[t] / m.Y)
    misfits = zip(TIMES.tolist(), biomass.tolist(), substrate.tolist(), strict=True)
    model.misfit = pyo.Objective(expr=sum((model.X[t] - x) ** 2 + (model.S[t] - s) ** 2 for t, x, s in misfits))
    pyo.TransformationFactory("dae.collocation").apply_to(model, nfe=elements, ncp=3)
    return model
