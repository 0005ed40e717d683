"""Whatever a model file's function returns, as a `Problem`."""

from collections.abc import Mapping
from typing import Any

from rsqp_bench.problems.problem import Problem


def as_problem(model: Any) -> Problem | None:
    """None if it is no kind of model. No modelling package is imported to find that out."""
    if isinstance(model, Problem):
        return model
    packages = {kind.__module__.partition(".")[0] for kind in type(model).__mro__}
    if "openmdao" in packages and hasattr(model, "final_setup"):
        return Problem.from_openmdao(model)
    if "pyomo" in packages:
        return Problem.from_pyomo(model)
    return Problem.from_casadi(model) if "casadi" in packages or (isinstance(model, Mapping) and "x" in model) else None
