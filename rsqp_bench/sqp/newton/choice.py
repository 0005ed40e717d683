"""The Newton system of any Hessian."""

import numpy as np

from rsqp_bench.sqp.iterate import Iterate
from rsqp_bench.sqp.newton.explicit import dense_system
from rsqp_bench.sqp.newton.limited_memory import compact_system
from rsqp_bench.sqp.newton.system import NewtonSystem
from rsqp_bench.sqp.slots.hessian import Hessian
from rsqp_bench.sqp.traits import traits


def newton_system(hessian: Hessian, here: Iterate) -> NewtonSystem:
    """A Hessian builds its own, or states B in an `explicit_form`. Failing both, B⁻¹ is inverted column by column."""
    declared = traits(hessian)
    if declared.newton_system is not None:
        return declared.newton_system(here)
    if declared.explicit_form is not None:
        form = declared.explicit_form(here)
        return compact_system(form, here) if isinstance(form, tuple) else dense_system(form, here)
    size = here.reduced_gradient.size
    inverse = np.array([hessian.solve(here, unit) for unit in np.eye(size)]).reshape(size, size)
    return dense_system(np.linalg.inv(inverse), here)
