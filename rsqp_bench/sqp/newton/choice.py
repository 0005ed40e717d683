"""The Newton system (B + ZᵀΣZ) p = right side, in the form that suits the Hessian and the basis."""

import numpy as np

from rsqp_bench.sqp.barrier.iterate import BarrierIterate
from rsqp_bench.sqp.newton.analytic import AnalyticSystem
from rsqp_bench.sqp.newton.explicit import ExplicitSystem
from rsqp_bench.sqp.newton.inertia import InertiaCorrection
from rsqp_bench.sqp.newton.limited_memory import LimitedMemorySystem
from rsqp_bench.sqp.newton.system import NewtonSystem
from rsqp_bench.sqp.slots.hessian import Hessian
from rsqp_bench.sqp.traits import traits


def newton_system(hessian: Hessian, here: BarrierIterate) -> NewtonSystem:
    """A Hessian that does not declare `explicit_form` is found by inverting B⁻¹ column by column."""
    frame, explicit_form = here.frame, traits(hessian).explicit_form
    given = None if explicit_form is None else explicit_form(here)
    if isinstance(given, InertiaCorrection):
        if frame.is_implicit:
            return AnalyticSystem(given, here)
        z = frame.null_space[: here.point.problem.n]
        return ExplicitSystem(z.T @ (here.lagrangian_hessian @ z), frame, given)
    if isinstance(given, tuple) and frame.is_implicit:
        return LimitedMemorySystem(given, here)
    size = here.reduced_gradient.size
    if given is None:
        form = np.linalg.inv(np.array([hessian.solve(here, unit) for unit in np.eye(size)]).reshape(size, size))
    elif isinstance(given, tuple):
        scale, rows, middle = given
        form = scale * np.eye(size) - rows.T @ np.linalg.lstsq(middle, rows)[0]
    else:
        form = given
    if here.frame.is_implicit:
        projector = here.frame.restricted(np.eye(size))
        form = projector @ form @ projector + np.eye(size) - projector
    return ExplicitSystem(form, frame)
