"""The loop that a simulator's owner writes: Newton's method on old factors, an adjoint, and SciPy's L-BFGS-B."""

import numpy as np
from scipy.optimize import minimize


def adjoint_loop(model):
    """The least f."""
    y = model.y0.copy()
    model.linearize(y, model.u0)

    def value_and_gradient(u):
        last = np.inf
        while True:
            f, c = model.values(y, u)
            step = model.solve(c)
            if np.linalg.norm(step) <= 1e-9 * np.linalg.norm(y):
                break
            if np.linalg.norm(step) > 0.3 * last:
                step = model.linearize(y, u).solve(c)
            y[:] -= step
            last = np.linalg.norm(step)
        model.linearize(y, u)
        return f, model.f_u - model.control_transposed(model.solve_transposed(model.f_y))

    bounds = [model.bounds] * model.u0.size
    options = {"gtol": 0.0, "ftol": 1e-12}
    return minimize(value_and_gradient, model.u0, jac=True, method="L-BFGS-B", bounds=bounds, options=options).fun
