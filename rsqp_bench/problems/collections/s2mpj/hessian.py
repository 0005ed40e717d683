"""Second derivatives of a group-partially-separable problem.

A group γ(a(x)) has the Hessian γ″∇a∇aᵀ + γ′∇²a, and ∇²a is a weighted sum of its elements' small Hessians.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from rsqp_bench.arrays import Indices, Sparse, Vector
from rsqp_bench.problems.collections.s2mpj.kernels import make_kernel
from rsqp_bench.problems.collections.s2mpj.structure import Structure
from rsqp_bench.problems.second_derivatives import HessianPattern

Linearise = Callable[[Vector], tuple[Vector, Vector, Sparse]]
"""x → all variables with the fixed ones, every group's argument, and the arguments' Jacobian in the free variables."""


class LagrangianHessian:
    """Evaluates a whole family at a time, like the first derivatives."""

    def __init__(self, structure: Structure, owner: Any, linearise: Linearise) -> None:
        self._structure = structure
        self._linearise = linearise
        free = ~structure.fixed
        self._elements, self._groups = (
            [(make_kernel(owner, each, structure.parameters, is_group=is_group, order=2), each.inputs) for each in kind]
            for kind, is_group in ((structure.elements, False), (structure.groups, True))
        )
        self._n = int(free.sum())
        self._weights = sparse.csr_array(structure.weights.T)
        self._curved = np.concatenate([np.zeros(0, dtype=int), *(inputs[0] for _, inputs in self._groups)])

        # An element may read one variable twice, so all of its Hessian is listed and the lower triangle dropped.
        position = np.where(free, np.cumsum(free) - 1, -1)
        pairs = [(position[a], position[b]) for _, inputs in self._elements for a in inputs for b in inputs]
        rows, columns = np.concatenate([np.zeros((2, 0), dtype=int), *map(np.array, pairs)], axis=1)
        self._kept = np.flatnonzero((rows >= 0) & (rows <= columns))
        pattern = linearise(structure.x0[free])[2][self._curved]
        pattern.data[:] = 1.0
        self._products = np.sort(self._upper(pattern.T @ pattern)[0])
        constant = (
            sparse.csr_array((self._n,) * 2) if structure.quadratic is None else structure.quadratic[free][:, free]
        )
        places, self._constant = self._upper((constant + constant.T) / 2)
        more_rows, more_columns = np.divmod(np.append(self._products, places), self._n)
        self._pattern = HessianPattern(
            np.append(rows[self._kept], more_rows), np.append(columns[self._kept], more_columns), self._n
        )

    def __call__(self, x: Vector, multipliers: Vector, weight: float) -> Sparse:
        structure = self._structure
        state, arguments, jacobian = self._linearise(x)
        slopes = np.append(np.full(structure.objective_groups, weight), multipliers) / structure.scales
        bends = slopes.copy()
        for kernel, inputs in self._groups:
            _, first, second = kernel.value_and_partials(arguments.take(inputs))
            slopes[inputs[0]] *= first
            bends[inputs[0]] *= second

        factors = self._weights @ slopes
        start = 0
        entries = [np.zeros(0)]
        for kernel, inputs in self._elements:
            arity, count = inputs.shape
            own = factors[start : start + count]
            entries += [own * second for second in kernel.value_and_partials(state.take(inputs))[1 + arity :]]
            start += count

        products = np.zeros(self._products.size)
        if products.size:
            rows = jacobian[self._curved]
            places, values = self._upper(rows.T @ (rows * bends[self._curved, np.newaxis]))
            products[np.searchsorted(self._products, places)] = values
        parts = np.concatenate(entries).take(self._kept), products, weight * self._constant
        return self._pattern.filled(np.concatenate(parts))

    def _upper(self, matrix: Sparse) -> tuple[Indices, Vector]:
        """The places of the upper triangle, each as one number, and their entries."""
        entries = matrix.tocoo()
        kept = entries.row <= entries.col
        return entries.row[kept].astype(np.int64) * self._n + entries.col[kept], entries.data[kept]
