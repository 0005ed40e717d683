"""A simulator as a `Problem`."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rsqp_bench.arrays import Vector
from rsqp_bench.errors import InputError
from rsqp_bench.problems.box import Box
from rsqp_bench.problems.shapes import checked_start
from rsqp_bench.problems.simulators.jacobian import SimulatorJacobian
from rsqp_bench.problems.simulators.operations import Linearized, Simulation
from rsqp_bench.problems.simulators.protocol import Simulator
from rsqp_bench.problems.statement import Statement


def simulator_problem(
    simulator: Simulator, y0: ArrayLike, u0: ArrayLike, bounds: Any, output_bounds: Any, name: str
) -> Statement:
    """Only the values are checked here, since a linearization is dear."""
    states = checked_start(y0, "y0")
    controls = checked_start(u0, "u0")
    box = Box.of((None, None) if bounds is None else bounds, controls.size, "bounds, which are on the controls,")
    controls = box.entered(controls)
    free = np.full(states.size, np.inf)
    with np.errstate(all="ignore"):
        simulation = Simulation(simulator, states, controls)
    if output_bounds is not None and not simulation.outputs:
        raise InputError("output_bounds needs outputs: the simulator's values must return (f, c, h)")
    limits = Box.of((None, None) if output_bounds is None else output_bounds, simulation.outputs, "output_bounds")

    def derivatives(x: Vector) -> tuple[Vector, SimulatorJacobian]:
        point = Linearized(simulation, x)
        return point.gradients[0].copy(), SimulatorJacobian(point)

    return Statement(
        name,
        np.append(states, controls),
        states.size + simulation.outputs,
        simulation.values,
        derivatives,
        bounds=Box(np.append(-free, box.lower), np.append(free, box.upper)),
        constraint_bounds=Box(*(np.append(np.zeros(states.size), side) for side in limits)),
        states=states.size,
    )
