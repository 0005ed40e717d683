"""Expressions as one list of operations, which CasADi can take a whole level at a time."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

import casadi


class Graph:
    """Nodes are numbers. The first n are the variables."""

    def __init__(self, n: int) -> None:
        self._n = n
        self._depths = [0] * n
        self._constants: dict[float, int] = {}
        self._nodes: dict[tuple[Any, ...], int] = {}

    def constant(self, value: float) -> int:
        """The node of a number."""
        if value not in self._constants:
            self._constants[value] = len(self._depths)
            self._depths.append(0)
        return self._constants[value]

    def apply(self, function: str | int, *operands: int) -> int:
        """The node of a CasADi function, by name or code, of other nodes. A repeated expression is the same node."""
        key = (function, *operands)
        depths = self._depths
        if (node := self._nodes.get(key)) is None:
            node = self._nodes[key] = len(depths)
            depths.append(1 + max([depths[operand] for operand in operands]))
        return node

    def reduce(self, function: str, operands: Sequence[int]) -> int:
        """A sum or the like. CasADi would merge a + a, so repeats are joined later, and a fit still counts each."""
        layers = defaultdict(list)
        seen = Counter[int]()
        for operand in operands:
            layers[seen[operand]].append(operand)
            seen[operand] += 1
        total = self._in_pairs(function, layers.pop(0))
        for first, *rest in layers.values():
            total = self.apply(function, total, first)
            if rest:
                total = self.apply(function, total, self._in_pairs(function, rest))
        return total

    def _in_pairs(self, function: str, operands: Sequence[int]) -> int:
        """So that it stays shallow."""
        while len(operands) > 1:
            pairs = [self.apply(function, a, b) for a, b in zip(operands[::2], operands[1::2], strict=False)]
            operands = [*pairs, *operands[2 * len(pairs) :]]
        return operands[0]

    def symbolic(self, outputs: Sequence[int]) -> tuple[Any, Any]:
        """The variables and these nodes, as SX vectors. A call for each node would take twenty times as long."""
        batches = defaultdict(list)
        for (function, *operands), node in self._nodes.items():
            batches[self._depths[node], function].append((node, *operands))
        x = casadi.SX.sym("x", self._n)
        pool = casadi.SX.zeros(len(self._depths))
        pool.nz[: self._n] = x
        if self._constants:
            pool.nz[list(self._constants.values())] = casadi.DM(list(self._constants))
        for (_, function), batch in sorted(batches.items(), key=lambda item: (item[0][0], str(item[0][1]))):
            nodes, *columns = map(list, zip(*batch, strict=True))
            operands = [casadi.vec(pool.nz[column]) for column in columns]
            if isinstance(function, str):
                pool.nz[nodes] = getattr(casadi, function)(*operands)
            else:
                pool.nz[nodes] = (casadi.SX.unary if len(operands) == 1 else casadi.SX.binary)(function, *operands)
        return x, casadi.vec(pool.nz[list(outputs)])
