"""What each option of a component means, from the string that follows it in its class."""

import ast
import inspect
import textwrap
from contextlib import suppress
from itertools import pairwise

from rsqp_bench.registry import Factory
from rsqp_bench.solvers.choice import options_model


def option_meanings(factory: Factory) -> dict[str, str]:
    """Each option, with an empty meaning where its class gives none."""
    meanings: dict[str, str] = {}
    for owner in reversed(getattr(factory, "__mro__", ())):
        with suppress(OSError, TypeError, SyntaxError):  # There is no source for a class typed into an interpreter.
            body = getattr(ast.parse(textwrap.dedent(inspect.getsource(owner))).body[0], "body", [])
            for node, after in pairwise(body):
                if (
                    isinstance(node, ast.AnnAssign)
                    and isinstance(after, ast.Expr)
                    and isinstance(after.value, ast.Constant)
                ):
                    meanings[ast.unparse(node.target)] = " ".join(str(after.value.value).split())
    return {name: meanings.get(name, "") for name in options_model(factory).model_fields}
