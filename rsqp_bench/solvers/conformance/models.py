"""Easy problems of every kind, with known optima, on which plugins are tried."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from rsqp_bench.arrays import Vector
from rsqp_bench.problems.black_box.build import as_black_box
from rsqp_bench.problems.problem import Problem
from rsqp_bench.problems.source import load_problem

_BEST_STATES = np.array([0.5, 0.25])
_BEST_CONTROLS = _BEST_STATES + _BEST_STATES**3


class Trial(NamedTuple):
    """A problem that is built anew for each run."""

    name: str
    build: Callable[[], Problem]
    optimum: float


@dataclass
class _CubicLinearization:
    f_y: Vector
    f_u: Vector
    diagonal: Vector

    def solve(self, b: Vector, rtol: float, guess: Vector | None) -> Vector:
        return b / self.diagonal

    def control(self, du: Vector) -> Vector:
        return -du

    solve_transposed = solve
    control_transposed = control


class _Cubic:
    """y + y³ = u, with f the squared distance from one steady state."""

    def values(self, y: Vector, u: Vector) -> tuple[float, Vector]:
        return float(np.sum((y - _BEST_STATES) ** 2 + (u - _BEST_CONTROLS) ** 2)) / 2, y + y**3 - u

    def linearize(self, y: Vector, u: Vector) -> _CubicLinearization:
        return _CubicLinearization(y - _BEST_STATES, u - _BEST_CONTROLS, 1 + 3 * y**2)


def _simulator(bounds: tuple[float, float] | None) -> Problem:
    """Its start is no steady state."""
    return Problem.from_simulator(_Cubic(), [0.8, 0.1], [1.0, 0.5], bounds=bounds)


def _black_box(name: str) -> Problem:
    return as_black_box(load_problem(name))


def _fit() -> Problem:
    """Rosenbrock's residuals, on a line through their zero."""
    return Problem.from_residuals(
        [0.5, 0.8],
        lambda x: [x[1] - x[0] ** 2, 1 - x[0]],
        lambda x: [[-2 * x[0], 1], [-1, 0]],
        constraints=lambda x: x[0] - x[1],
        constraint_jacobian=lambda x: [1, -1],
    )


def saddle() -> Problem:
    """Every step from its start keeps x₁ = 0, and so leads to the saddle at 0. The minima are at x₁ = ±1."""
    return Problem.from_functions(
        [1.0, 0.0, 0.5],
        lambda x: x[0] ** 2 + (x[1] ** 2 - 1) ** 2,
        lambda x: [2 * x[0], 4 * x[1] * (x[1] ** 2 - 1), 0],
        lambda x: x[2] - x[0],
        lambda x: [-1, 0, 1],
        hessian=lambda x, multipliers: np.diag([2, 12 * x[1] ** 2 - 4, 0]),
    )


def _named(optima: dict[str, float]) -> list[Trial]:
    return [Trial(name, partial(load_problem, name), optimum) for name, optimum in optima.items()]


EQUALITIES = _named({"HS28": 0.0, "HS40": -0.25, "HS42": 13.857864, "MARATOS": -1.0})
WITH_BOUNDS = _named({"HS21": -99.96, "HS35": 1 / 9, "HS43": -44.0, "HS71": 17.0140173})
FITS = [Trial("a fit", _fit, 0.0)]
SIMULATORS = [
    Trial("a simulator", partial(_simulator, None), 0.0),
    Trial("a simulator with bounds", partial(_simulator, (0.0, 2.0)), 0.0),
]
"""Only the first has no bounds, as in the next list."""
BLACK_BOXES = [
    Trial("HS42 as a black box", partial(_black_box, "HS42"), 13.857864),
    Trial("HS35 as a black box", partial(_black_box, "HS35"), 1 / 9),
]
