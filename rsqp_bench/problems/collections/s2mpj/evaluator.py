"""Values and derivatives of a group-partially-separable problem, a whole family at a time."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from rsqp_bench.arrays import Sparse, Vector
from rsqp_bench.linalg.scaling import times_rows
from rsqp_bench.problems.box import Box
from rsqp_bench.problems.collections.s2mpj.hessian import LagrangianHessian
from rsqp_bench.problems.collections.s2mpj.kernels import make_kernel
from rsqp_bench.problems.collections.s2mpj.nl import as_nl
from rsqp_bench.problems.collections.s2mpj.structure import Structure
from rsqp_bench.problems.pattern import Pattern
from rsqp_bench.problems.problem import Problem


def build_problem(name: str, structure: Structure, owner: Any) -> Problem:
    """The problem in its free variables; `owner` holds the element and group functions."""
    evaluator = _Evaluator(structure, owner)
    first = structure.objective_groups
    linear = structure.weights[first:].nnz == 0 and all(family.inputs.max() < first for family in structure.groups)
    free = ~structure.fixed
    boxes = Box(structure.lower, structure.upper).part(free), Box(structure.c_lower, structure.c_upper)
    functions = evaluator.values, evaluator.derivatives
    problem = Problem(name, structure.x0[free], structure.c_lower.size, *functions, linear, None, *boxes)
    problem = problem.with_hessian(lambda: LagrangianHessian(structure, owner, evaluator.linearise))
    return problem.with_nl_writer(lambda: as_nl(name, structure, owner))


def build_fit(name: str, structure: Structure, owner: Any) -> Problem:
    """Of a problem whose objective's groups are all squares. Their arguments, scaled, are the residuals."""
    linearise = _Evaluator(structure, owner).linearise
    count = structure.objective_groups
    weights = np.sqrt(2 / structure.scales[:count])
    return build_problem(name, structure, owner).with_residuals(
        lambda x: weights * linearise(x)[1][:count], lambda x: times_rows(linearise(x)[2][:count], weights)
    )


class _Evaluator:
    """Works on the state [x, element values], of which every group's argument is an affine function."""

    def __init__(self, structure: Structure, owner: Any) -> None:
        self._structure = structure
        self._free = np.flatnonzero(~structure.fixed)
        self._n = structure.x0.size
        self._blank_state = np.zeros(self._n + structure.weights.shape[1])
        self._blank_state[: self._n] = np.where(structure.fixed, structure.lower, 0.0)
        self._arguments = sparse.hstack([structure.linear_part, structure.weights], format="csr")

        self._elements = []
        start = self._n
        for family in structure.elements:
            kernel = make_kernel(owner, family, structure.parameters, is_group=False)
            self._elements.append((kernel, family.inputs, slice(start, start + len(family.members))))
            start += len(family.members)
        self._groups = [
            (make_kernel(owner, family, structure.parameters, is_group=True), family.inputs)
            for family in structure.groups
        ]
        self._plan_scatter()

    def _plan_scatter(self) -> None:
        """Fix the pattern of the arguments' Jacobian, and the map onto it from [1, element partials]."""
        structure = self._structure
        n_free = self._free.size
        linear = structure.linear_part.tocoo()
        terms = [(linear.row, linear.col, np.zeros(linear.nnz, dtype=int), linear.data)]
        self._partial_count = 1
        for _, inputs, place in self._elements:
            uses = structure.weights[:, place.start - self._n : place.stop - self._n].tocoo()
            for variables in inputs:
                terms.append((uses.row, variables[uses.col], self._partial_count + uses.col, uses.data))
                self._partial_count += variables.size
        rows, variables, partials, weights = map(np.concatenate, zip(*terms, strict=True))

        kept = ~structure.fixed[variables]
        flat = rows[kept].astype(np.int64) * n_free + np.searchsorted(self._free, variables[kept])
        entries, slots = np.unique(flat, return_inverse=True)
        self._scatter = sparse.csr_array(
            (weights[kept], (slots, partials[kept])), shape=(entries.size, self._partial_count)
        )
        self._rows, columns = np.divmod(entries, max(n_free, 1))
        self._columns = columns
        self._split = int(np.searchsorted(self._rows, structure.objective_groups))
        self._gradient_columns = columns[: self._split]
        self._pattern = Pattern(
            self._rows[self._split :] - structure.objective_groups,
            columns[self._split :],
            (structure.c_lower.size, n_free),
        )

    def _state(self, x: Vector) -> Vector:
        state = self._blank_state.copy()
        state[self._free if x.size < self._n else slice(x.size)] = x
        return state

    def values(self, x: Vector) -> tuple[float, Vector]:
        structure = self._structure
        state = self._state(x)
        for kernel, inputs, place in self._elements:
            state[place] = kernel.value(state.take(inputs))
        groups = self._arguments @ state - structure.constants
        for kernel, inputs in self._groups:
            groups[inputs[0]] = kernel.value(groups.take(inputs))
        groups /= structure.scales

        f = groups[: structure.objective_groups].sum()
        if structure.quadratic is not None:
            f += 0.5 * state[: self._n] @ (structure.quadratic @ state[: self._n])
        return float(f), groups[structure.objective_groups :]

    def _partials(self, x: Vector) -> tuple[Vector, Vector]:
        """The state, and the entries of the arguments' Jacobian."""
        state = self._state(x)
        partials = np.ones(self._partial_count)
        start = 1
        for kernel, inputs, place in self._elements:
            state[place], *by_argument = kernel.value_and_partials(state.take(inputs))
            for partial in by_argument:
                partials[start : start + inputs.shape[1]] = partial
                start += inputs.shape[1]
        return state, self._scatter @ partials

    def linearise(self, x: Vector) -> tuple[Vector, Vector, Sparse]:
        """The state, every group's argument, and the arguments' Jacobian."""
        state, entries = self._partials(x)
        return state, self._arguments @ state - self._structure.constants, self._whole_pattern.filled(entries)

    @cached_property
    def _whole_pattern(self) -> Pattern:
        return Pattern(self._rows, self._columns, (self._structure.scales.size, self._free.size))

    def derivatives(self, x: Vector) -> tuple[Vector, Sparse]:
        structure = self._structure
        state, entries = self._partials(x)
        slopes = 1.0 / structure.scales
        if self._groups:
            arguments = self._arguments @ state - structure.constants
            for kernel, inputs in self._groups:
                slopes[inputs[0]] *= kernel.value_and_partials(arguments.take(inputs))[1]
        entries *= slopes.take(self._rows)

        g = np.bincount(self._gradient_columns, entries[: self._split], x.size).astype(float, copy=False)
        if structure.quadratic is not None:
            g += (structure.quadratic @ state[: self._n])[self._free]
        return g, self._pattern.filled(entries[self._split :])
