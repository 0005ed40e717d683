"""A range step that stays inside the bounds, for when they block the Newton step."""

import numpy as np

from rsqp_bench.arrays import Vector
from rsqp_bench.sqp.barrier.point import BarrierPoint
from rsqp_bench.sqp.barrier.primal_dual import PrimalDual


def restoration_step(point: BarrierPoint, radius: float, share: float = 1.0) -> Vector:
    """The v that minimises ½‖c + Jv‖² + ½δ‖v‖² under a barrier of its own, which has this share of its usual weight.

    Newton steps that are merely cut short at the bounds can converge to a point that is not even stationary
    (Wächter and Biegler, 2000).
    """
    problem = point.problem
    settings = point.problem.settings
    c = point.c
    jacobian = point.jacobian
    sides = problem.sides
    matrix = problem.workspace.patterns.matrix(jacobian)
    units = np.ones(point.x.size)
    units[: problem.n] = 1.0 if problem.units is None else problem.units
    damping = settings.restoration_damping * (c @ c) / (radius * units) ** 2
    damping[problem.n :] *= settings.slack_damping
    barrier = share * settings.restoration_parameter * float(c @ c) / max(point.distances.size, 1)
    # A plain barrier would drive every variable that has one bound away from it, as far as the radius allows.
    clearance = settings.restoration_clearance * radius / np.sqrt(units.size) * np.abs(sides.rates(units))
    counterweight = barrier / (point.distances + clearance)
    v = np.zeros(point.x.size)
    state = PrimalDual(settings, point.distances, barrier / point.distances)
    for _ in range(settings.restoration_steps):
        solver = matrix.factor(damping + state.curvature(sides), regularisation=np.ones(c.size))
        point.run.count_factorizations()
        gradient = damping * v + sides.gradient(barrier / state.distances - counterweight)
        dv = solver.solve(-gradient, -(c + jacobian @ v))[0]
        state = state.stepped(sides.rates(dv), barrier)
        v = v + state.primal_length * dv
        if state.is_centred(barrier):
            break
    return v
