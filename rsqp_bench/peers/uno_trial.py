"""A script in which Uno solves a tiny problem and prints its log. An option that it cannot use may crash it.

Its argument is the options, as JSON. It exits with 0 if Uno could start.
"""

import json
import sys
from typing import Any

_FAILURES = ("EVALUATION_ERROR", "ALGORITHMIC_ERROR")


def empty_model(unopy: Any, n: int) -> Any:
    """Before version 0.5, unopy must be told that indices begin at 0."""
    indexing = [unopy.ZERO_BASED_INDEXING] if hasattr(unopy, "ZERO_BASED_INDEXING") else []
    return unopy.Model(unopy.PROBLEM_NONLINEAR, n, *indexing)


def main(options: dict[str, Any]) -> int:
    """Minimise x₀² + x₁² subject to x₀ + x₁ = 1."""
    import unopy

    def gradient(x: Any, out: Any, *_: Any) -> None:
        out[:] = [2 * x[0], 2 * x[1]]

    def constraints(x: Any, out: Any, *_: Any) -> None:
        out[0] = x[0] + x[1]

    def jacobian(x: Any, out: Any, *_: Any) -> None:
        out[:] = 1.0

    def hessian(x: Any, weight: float, multipliers: Any, out: Any, *_: Any) -> None:
        out[:] = 2 * weight

    model = empty_model(unopy, 2)
    model.set_objective(unopy.MINIMIZE, lambda x, *_: x[0] ** 2 + x[1] ** 2, gradient)
    model.set_constraints(1, constraints, [1.0], [1.0], 2, [0, 0], [0, 1], jacobian)
    model.set_lagrangian_hessian(2, unopy.LOWER_TRIANGLE, [0, 1], [0, 1], hessian)
    model.set_initial_primal_iterate([2.0, 3.0])
    solver = unopy.UnoSolver()
    for name, value in (options | {"logger": "INFO"}).items():
        if name == "preset":
            solver.set_preset(value)
        else:
            solver.set_option(name, value)
    result = solver.optimize(model)
    return int(result.optimization_status.name in _FAILURES and not result.number_iterations)


if __name__ == "__main__":
    sys.exit(main(json.loads(sys.argv[1])))
