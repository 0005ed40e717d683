"""Pyomo models. Its wheel has no evaluator, so they go through its .nl writer."""

import io
from typing import Any

from pyomo.environ import Objective
from pyomo.repn.plugins.nl_writer import NLWriter

from rsqp_bench.errors import InputError
from rsqp_bench.problems.formats.nl import compile_nl
from rsqp_bench.problems.problem import UNNAMED, Problem


def convert(model: Any) -> Problem:
    """The model as it stands: presolve and scaling, which Pyomo applies by default, would make it another problem."""
    if not hasattr(model, "component_data_objects"):
        raise InputError(f"a Pyomo model is needed, not {model!r:.60}")
    if not getattr(model, "is_constructed", lambda: True)():
        raise InputError("the Pyomo model is abstract; call create_instance on it first")
    if (count := len(list(model.component_data_objects(Objective, active=True)))) > 1:
        raise InputError(f"the Pyomo model has {count} active objectives; deactivate all but one")
    stream = io.StringIO()
    try:
        written = NLWriter().write(
            model, stream, linear_presolve=False, scale_model=False, export_defined_variables=True
        )
    except Exception as error:  # The writer has many kinds for what it cannot express.
        raise InputError(f"Pyomo cannot write the model: {type(error).__name__}: {error}") from error
    variables, constraints = ([part.name for part in parts] for parts in (written.variables, written.constraints))
    name = UNNAMED if model.name in (None, "unknown") else str(model.name).strip("'")
    content = stream.getvalue().encode()
    return compile_nl(content, "the Pyomo model").problem(name, variables, constraints).with_nl_file(content, None)
