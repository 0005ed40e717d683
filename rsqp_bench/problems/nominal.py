"""The change of variables z = x/size, made once at the door, so that solvers and the judge see sizes near 1."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from rsqp_bench.arrays import Matrix, Sparse, Vector
from rsqp_bench.linalg.scaling import times_columns, times_rows
from rsqp_bench.problems.box import Box
from rsqp_bench.problems.fit import source_of
from rsqp_bench.problems.kind import Derivatives, Values, kind_of
from rsqp_bench.problems.parameters import Parameters, ParametricModel
from rsqp_bench.problems.problem import Problem
from rsqp_bench.problems.second_derivatives import HessianFunction
from rsqp_bench.problems.simulators.jacobian import Account, SimulatorJacobian
from rsqp_bench.problems.simulators.operations import LinearizedInUnits


def in_nominal_units(problem: Problem) -> Problem:
    """The problem in z. One without nominal sizes is returned as it is."""
    sizes = nominal_sizes(problem)
    if sizes is None:
        return problem
    changes: dict[str, Any] = {
        "x0": problem.x0 / sizes,
        "bounds": None if problem.bounds is None else _divided(problem.bounds, sizes),
        "solution": None if problem.solution is None else problem.solution / sizes,
        "_nominal": None,
        "_units": sizes * units_of(problem),
    }
    scaled = replace(problem, **changes, **_functions(problem, sizes))
    if problem.has_hessian:
        scaled = scaled.with_hessian(lambda: _scaled_hessian(problem.hessian_function(), sizes))
    if problem.parameters is not None:
        scaled = replace(scaled, _parameters=_scaled_parameters(problem.parameters, sizes, scaled._derivatives))
    if (fit := source_of(problem)) is not None:
        scaled = replace(scaled, _fit=fit.in_units(sizes, scaled._derivatives))
    if (source := problem._own_nl) is not None:
        in_units = replace(source, of=scaled._identity, write=lambda: replace(source.file, units=sizes))
        scaled = replace(scaled, _nl=in_units)
    return scaled


def nominal_sizes(problem: Problem) -> Vector | None:
    """Those that `with_nominal` gave a problem, as powers of two."""
    return problem._nominal


def units_of(problem: Problem) -> Vector | float:
    """What turns the variables of a problem from `in_nominal_units` back into the model's own."""
    return 1.0 if problem._units is None else problem._units


def unit_at(problem: Problem, index: int) -> float:
    """The same for a message about one variable or, from index n on, one constraint."""
    return 1.0 if problem._units is None or index >= problem.n else float(problem._units[index])


def _functions(problem: Problem, sizes: Vector) -> dict[str, Any]:
    if (box := problem.black_box) is None:
        derivatives = _matrix_derivatives if kind_of(problem).gives_matrix else _simulator_derivatives
        return {"_values": partial(_values, problem, sizes), "_derivatives": partial(derivatives, problem, sizes)}
    # The differences must be taken in z too.
    clean = box.description.clean
    view = box.in_units(sizes, None if clean is None else in_nominal_units(clean.with_nominal(sizes)))
    return {"_values": view.values, "_derivatives": view.derivatives, "_kind": view}


def _values(problem: Problem, sizes: Vector, z: Vector) -> Values:
    return problem.values(sizes * z)


def _matrix_derivatives(problem: Problem, sizes: Vector, z: Vector) -> Derivatives:
    g, jacobian = problem.raw_derivatives(sizes * z)
    return sizes * g, times_columns(jacobian, sizes)


def _simulator_derivatives(problem: Problem, sizes: Vector, z: Vector) -> Derivatives:
    g, jacobian = problem.raw_derivatives(sizes * z)
    account = Account(partial(_values, problem, sizes))
    return sizes * g, SimulatorJacobian(LinearizedInUnits(jacobian.point, sizes), account)


def _scaled_hessian(hessian: HessianFunction, sizes: Vector) -> HessianFunction:
    return lambda z, multipliers, weight: times_rows(
        times_columns(hessian(sizes * z, multipliers, weight), sizes), sizes
    )


def _divided(box: Box, sizes: Vector) -> Box:
    return Box(box.lower / sizes, box.upper / sizes)


def _scaled_parameters(parameters: Parameters, sizes: Vector, derivatives: Any) -> Parameters:
    def limits(p: Vector) -> tuple[Box, Box]:
        bounds, constraint_bounds = parameters.limits(p)
        return _divided(bounds, sizes), constraint_bounds

    return replace(parameters, model=_ScaledModel(parameters.model, sizes), limits=limits, of=derivatives)


@dataclass(frozen=True)
class _ScaledModel:
    """A `ParametricModel` in z."""

    model: ParametricModel
    sizes: Vector

    def values(self, p: Vector, x: Vector) -> Values:
        return self.model.values(p, self.sizes * x)

    def derivatives(self, p: Vector, x: Vector) -> tuple[Vector, Sparse]:
        g, jacobian = self.model.derivatives(p, self.sizes * x)
        return self.sizes * g, times_columns(jacobian, self.sizes)

    def hessian(self, p: Vector) -> HessianFunction:
        return _scaled_hessian(self.model.hessian(p), self.sizes)

    def by_parameters(self, p: Vector, x: Vector, multipliers: Vector) -> Matrix:
        rows = np.append(self.sizes, np.ones(multipliers.size))
        return rows[:, np.newaxis] * self.model.by_parameters(p, self.sizes * x, multipliers)
