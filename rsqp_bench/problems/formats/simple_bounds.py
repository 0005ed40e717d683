"""CasADi's `Opti` keeps bounds among its constraints. This finds them."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import casadi
import numpy as np

from rsqp_bench.arrays import Indices, Matrix, Vector
from rsqp_bench.problems.box import Box


class SimpleBounds(NamedTuple):
    """The rows of c that are slope·x[column] + offset, and the others, which are `kept`."""

    kept: Indices
    rows: Indices
    columns: Indices
    slopes: Vector
    offsets: Vector

    @classmethod
    def none(cls, m: int) -> "SimpleBounds":
        """Every row stays a constraint."""
        return cls(np.arange(m), np.zeros(0, dtype=int), np.zeros(0, dtype=int), np.zeros(0), np.zeros(0))

    @classmethod
    def among(cls, x: Any, p: Any, c: Any, is_equality: Any) -> "SimpleBounds":
        """An equality stays a constraint, and so does a row whose expression has a parameter."""
        if not c.numel():
            return cls.none(0)
        rows, columns = (np.array(part, dtype=int) for part in casadi.jacobian_sparsity(c, x).get_triplet())
        is_simple = (np.bincount(rows, minlength=c.numel()) == 1) & ~is_equality
        is_simple &= ~np.array(casadi.which_depends(c, x, 2, True), dtype=bool)
        is_simple[casadi.jacobian_sparsity(c, p).row() if p.numel() else []] = False
        offset, one, far, back = _on_the_diagonal(casadi.vertcat(x, p), c, is_simple, (0.0, 1.0, 1e6 + 0.3, -1e6 - 0.3))
        slope = one - offset
        # |x| and floor(x) have no second derivative either, but are not linear.
        is_simple &= (slope != 0) & np.isclose(far - offset, (1e6 + 0.3) * slope, 1e-9, 0)
        is_simple &= np.isclose(offset - back, far - offset, 1e-9, 0)
        columns = columns[is_simple[rows]]
        rows = rows[is_simple[rows]]
        # Beside a large offset, the difference over a unit move would lose digits of the slope.
        slope = np.where(offset == 0, slope, (far - back) / (2e6 + 0.6))
        return cls(np.flatnonzero(~is_simple), rows, columns, slope[rows], offset[rows])

    def split(self, bounds: Box, limits: Box) -> tuple[Box, Box]:
        """The bounds on x with these rows added, and the limits of the other rows."""
        lower, upper = (side.copy() for side in bounds)
        ends = np.sort([(side[self.rows] - self.offsets) / self.slopes for side in limits], axis=0)
        np.maximum.at(lower, self.columns, ends[0])
        np.minimum.at(upper, self.columns, ends[1])
        # Taking away an offset rounds, and may cross two bounds that meet.
        errors = np.zeros(lower.size)
        np.maximum.at(errors, self.columns, 4 * np.spacing(np.abs(self.offsets)) / np.abs(self.slopes))
        return Box(np.where(lower <= upper + errors, np.minimum(lower, upper), lower), upper), limits.part(self.kept)


def _on_the_diagonal(x: Any, c: Any, is_wanted: Any, levels: Sequence[float]) -> Matrix:
    """Some rows of c, with all variables at each level in turn. The other rows, such as integrators, may fail there."""
    values = np.full((len(levels), c.numel()), np.nan)
    blocks = []
    places = list[int]()
    start = 0
    for block in _blocks(c):
        rows = np.arange(start, start := start + block.numel())
        if is_wanted[rows].any():
            blocks.append(casadi.densify(block))
            places.extend(rows)
    with suppress(RuntimeError):  # Such rows then stay among the constraints.
        function = casadi.Function("rows", [x], [casadi.vertcat(type(x)(0, 1), *blocks)])
        values[:, places] = [function(np.full(x.numel(), level)).full().ravel() for level in levels]
    return values


def _blocks(c: Any) -> list[Any]:
    if isinstance(c, casadi.MX) and c.is_op(casadi.OP_VERTCAT):
        return [block for i in range(c.n_dep()) for block in _blocks(c.dep(i))]
    return [c]
