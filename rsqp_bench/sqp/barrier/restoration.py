"""A range step that stays inside the bounds, for when they block the Newton step."""

import numpy as np

from rsqp_bench.arrays import Vector
from rsqp_bench.linalg.scaling import row_sizes, times_columns, times_rows
from rsqp_bench.sqp.barrier.iterate import BarrierIterate
from rsqp_bench.sqp.barrier.primal_dual import PrimalDual
from rsqp_bench.sqp.barrier.settings import SETTINGS


def restoration_step(here: BarrierIterate, radius: float) -> Vector:
    """The v that minimises ½‖c + Jv‖² + ½δ‖v‖² under a barrier of its own.

    Newton steps that are merely cut short at the bounds can converge to a point that is not even stationary
    (Wächter and Biegler, 2000).
    """
    point, problem = here.point, here.point.problem
    c, jacobian, transposed, sides = point.c, point.jacobian, point.jacobian.T, problem.sides
    units = np.ones(point.x.size) if here.frame.units is None else here.frame.units
    damping = SETTINGS.restoration_damping * (c @ c) / (radius * units) ** 2
    damping[problem.n :] *= SETTINGS.slack_damping
    barrier = SETTINGS.restoration_parameter * float(c @ c) / max(point.distances.size, 1)
    # A plain barrier would drive every variable that has one bound away from it, as far as the radius allows.
    clearance = SETTINGS.restoration_clearance * radius / np.sqrt(units.size) * np.abs(sides.rates(units))
    counterweight = barrier / (point.distances + clearance)
    v, state = np.zeros(point.x.size), PrimalDual(point.distances, barrier / point.distances)
    for _ in range(SETTINGS.restoration_steps):
        inverse = 1 / (damping + state.curvature(sides))
        weighted = times_columns(jacobian, np.sqrt(inverse))
        rows = 1 / np.maximum(row_sizes(weighted), 1.0)
        solve = problem.workspace.layout(jacobian).normal(
            times_rows(weighted, rows).data, rows**2 + SETTINGS.rank_shift
        )
        point.run.count_factorizations()
        force = damping * v + sides.force(barrier / state.distances - counterweight)
        dv = -inverse * (force + transposed @ (rows * solve(rows * (c + jacobian @ (v - inverse * force)))))
        state = state.stepped(sides.rates(dv), barrier)
        v = v + state.primal_length * dv
        if state.is_centred(barrier):
            break
    return v
