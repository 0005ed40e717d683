"""Pyomo models. Its wheel has no evaluator, so they go through its .nl writer."""

import io
import re
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import casadi
import numpy as np
from pyomo.core.base.component_namer import index_repr
from pyomo.core.base.suffix import SuffixFinder
from pyomo.core.expr import is_constant, is_potentially_variable
from pyomo.environ import Any as AnySet
from pyomo.environ import ConcreteModel, Constraint, ConstraintList, Expression, Objective, Param, Var, value
from pyomo.repn.plugins.nl_writer import NLWriter

from rsqp_bench.arrays import Vector
from rsqp_bench.errors import InputError
from rsqp_bench.problems.box import Box
from rsqp_bench.problems.formats.compiled import Compiled, compiled_once
from rsqp_bench.problems.formats.nl import SCALING_FACTOR, compile_nl, read_symbolic
from rsqp_bench.problems.formats.pyomo_parameters import ParameterReplacer
from rsqp_bench.problems.labels import in_order_of
from rsqp_bench.problems.parameters import require_shape
from rsqp_bench.problems.statement import UNNAMED, Statement, with_scaling_factors

_ORIGIN = "the Pyomo model"


def convert(model: Any) -> Statement:
    """The model as it stands: presolve and scaling, which Pyomo applies by default, would make it another problem."""
    if not hasattr(model, "component_data_objects"):
        raise InputError(f"a Pyomo model is needed, not {model!r:.60}")
    if not getattr(model, "is_constructed", lambda: True)():
        raise InputError("the Pyomo model is abstract; call create_instance on it first")
    if (count := len(list(model.component_data_objects(Objective, active=True)))) > 1:
        raise InputError(f"the Pyomo model has {count} active objectives; deactivate all but one")
    content, written = _written(model)
    name = UNNAMED if model.name in (None, "unknown") else str(model.name).strip("'")
    params = [
        entry
        for param in model.component_objects(Param)
        if param.mutable
        for entry in param.values()
        if isinstance(value(entry, exception=False), Real)
    ]
    if params:
        try:
            return _Shadow(model, params).problem(name, content, written)
        except InputError as error:  # Some operators take no variable where they take a parameter.
            warnings.warn(f"the model's mutable Params are taken as constants: {error}", stacklevel=2)
    variables, constraints = ([part.name for part in parts] for parts in (written.variables, written.constraints))
    problem = compile_nl(content, _ORIGIN).problem(name, variables, constraints).with_nl_file(content, None)
    return _with_sizes(problem, written.variables)


def _with_sizes(problem: Statement, variables: Iterable[Any]) -> Statement:
    """The suffix may stand on any block above a variable, as it does in IDAES."""
    finder = SuffixFinder(SCALING_FACTOR, 1.0)
    factors = [value(finder.find(each), exception=False) for each in variables]
    return with_scaling_factors(problem, np.array([each if isinstance(each, Real) else 1.0 for each in factors], float))


def _written(model: Any) -> tuple[bytes, Any]:
    stream = io.StringIO()
    try:
        written = NLWriter().write(
            model, stream, linear_presolve=False, scale_model=False, export_defined_variables=True
        )
    except Exception as error:  # The writer has many kinds for what it cannot express.
        raise InputError(f"Pyomo cannot write the model: {type(error).__name__}: {error}") from error
    return stream.getvalue().encode(), written


class _Shadow:
    """A copy of a model with a variable for each mutable parameter, since the writer would put numbers in their place.

    It shares the model's own variables. A bound that depends on parameters becomes a further row.
    """

    def __init__(self, model: Any, params: list[Any]) -> None:
        self._params = params
        self._block = ConcreteModel()
        block = self._block
        block.p = Var(range(len(params)))
        block.named = Expression(AnySet)
        block.rows = ConstraintList()
        substitutes = {id(param): block.p[i] for i, param in enumerate(params)}
        self._visitor = ParameterReplacer(substitutes)
        for i, named in enumerate(model.component_data_objects(Expression)):
            if named.expr is not None:  # Kept named, so that what many rows share is written once.
                block.named[i] = self._visitor.walk_expression(named.expr)
                substitutes[id(named)] = block.named[i]
        for objective in model.component_data_objects(Objective, active=True):
            block.objective = Objective(expr=self._visitor.walk_expression(objective.expr), sense=objective.sense)
        self._constraints = list(model.component_data_objects(Constraint, active=True))
        self._rows = {id(each): self._row(each.body) for each in self._constraints}
        owners = [*model.component_data_objects(Var), *self._constraints]
        self._moving = {
            (id(owner), side): self._row(bound)
            for owner in owners
            for side, bound in enumerate((owner.lower, owner.upper))
            if not (bound is None or is_constant(bound))
        }

    def _row(self, expression: Any) -> Any:
        replaced = self._visitor.walk_expression(expression)
        return self._block.rows.add((None, replaced, 0)) if is_potentially_variable(replaced) else None

    def problem(self, name: str, content: bytes, plain: Any) -> Statement:
        """With its variables and constraints in the order of the plain model's file."""
        stand_ins = list(self._block.p.values())
        own_content, written = _written(self._block)
        places = {id(each): i for parts in (written.variables, written.constraints) for i, each in enumerate(parts)}
        # A parameter that is 0 can hide a variable or a row from the plain file.
        variables = _joined(
            plain.variables, (each for each in written.variables if each.parent_component() is not self._block.p)
        )
        constraints = _joined(
            plain.constraints, (each for each in self._constraints if id(self._rows[id(each)]) in places)
        )
        owners = [*variables, *constraints]
        sides = np.array(
            [[-np.inf if each.lb is None else each.lb, np.inf if each.ub is None else each.ub] for each in owners],
            dtype=float,
        ).T
        moving = [
            (side, i, places[id(row)])
            for i, each in enumerate(owners)
            for side in (0, 1)
            if id(row := self._moving.get((id(each), side))) in places
        ]
        columns = [[places.get(id(each)) for each in parts] for parts in (variables, stand_ins)]
        rows = [places.get(id(self._rows[id(each)])) for each in constraints]
        if None in rows:
            raise InputError("a constraint has no variable")
        x0 = np.array([each.value or 0.0 for each in variables], dtype=float)
        n = len(variables)

        def build() -> Compiled:
            model = read_symbolic(own_content, _ORIGIN)
            x, p = (
                casadi.vertcat(*(casadi.SX.sym("unused") if j is None else model.x[j] for j in part))
                for part in columns
            )
            # The writer moves a row's constant to its bound.
            c = model.c - np.where(np.isfinite(model.constraint_bounds.upper), model.constraint_bounds.upper, 0.0)
            bounds = casadi.Function("bounds", [p], [casadi.vec(c[[row for _, _, row in moving]]) if moving else 0 * p])
            compiled = Compiled.of(
                x, model.f, casadi.vec(c[rows]) if rows else c[:0, 0], x0, *_boxes(sides, n), model.maximise, p
            )
            return replace(compiled, extra=bounds)

        compiled = compiled_once(_without_values(own_content) + repr((columns, rows, moving)).encode(), build)

        def limits(p: Vector) -> tuple[Box, Box]:
            changed = sides.copy()
            if moving:
                changed[[side for side, _, _ in moving], [i for _, i, _ in moving]] = compiled.extra(p).full().ravel()
            return _boxes(changed, n)

        values = np.array([value(each) for each in self._params], dtype=float)
        names = [each.name for each in self._params]
        bounds, constraint_bounds = limits(values)
        problem = replace(compiled, x0=x0, bounds=bounds, constraint_bounds=constraint_bounds).problem(
            name,
            *([each.name for each in parts] for parts in (variables, constraints)),
            values=values,
            names=names,
            limits=limits,
            entries=_entries,
            order="C",
        )
        problem = _with_sizes(problem, variables)
        return (
            problem.with_nl_file(content, None)
            if len(owners) == len(plain.variables) + len(plain.constraints)
            else problem
        )


def _joined(first: Iterable[Any], more: Iterable[Any]) -> list[Any]:
    return list({id(each): each for each in (*first, *more)}.values())


def _boxes(sides: Any, n: int) -> tuple[Box, Box]:
    return Box(*sides[:, :n]), Box(*sides[:, n:])


def _without_values(content: bytes) -> bytes:
    """The file less its starting point and its variables' bounds, which change from one solve to the next."""
    return re.sub(rb"(?m)^(?:x\d+|b)\n(?:\d.*\n)*", b"", content)


def _entries(param: Any, given: Any) -> dict[str, Any]:
    if not hasattr(param, "is_indexed"):
        raise InputError(f"a parameter must be a mutable Pyomo Param or its name, not {param!r:.60}")
    if not param.is_indexed():
        return {param.name: given}
    if isinstance(given, Mapping):
        return {f"{param.name}{index_repr(index)}": number for index, number in given.items()}
    if np.size(given) not in (1, len(param)):
        raise InputError(f"{param.name} needs a number for each of its {len(param)} entries, not {given!r:.60}")
    names = [each.name for each in param.values()]
    given = in_order_of(given, names, has_indices=True)
    require_shape(given, names)
    return _entries(param, dict(zip(param, np.broadcast_to(np.ravel(given), len(param)), strict=True)))
