"""The group-partially-separable structure of an S2MPJ instance, as plain arrays.

Group i has the value γᵢ(aᵢᵀx − bᵢ + Σⱼ wᵢⱼ eⱼ(x)) / sᵢ, where each element eⱼ reads a few variables.
The objective is the sum of its groups plus ½xᵀHx, and each constraint is one group.
"""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from rsqp_bench.arrays import Indices, Sparse, Vector


@dataclass(frozen=True)
class Family:
    """All the elements, or all the groups, that share one function."""

    function: str
    members: list[int]
    """Their numbers in the S2MPJ instance."""
    inputs: Indices
    """One row for each argument: an element's variables, or a group's own position."""


@dataclass(frozen=True)
class Structure:
    """Groups are ordered with the objective's first, and elements family by family."""

    x0: Vector
    lower: Vector
    upper: Vector
    c_lower: Vector
    c_upper: Vector
    objective_groups: int
    linear_part: Sparse
    weights: Sparse
    constants: Vector
    scales: Vector
    quadratic: Sparse | None
    elements: list[Family]
    groups: list[Family]
    parameters: dict[str, Any]
    """What the element and group functions read from their instance."""

    @property
    def fixed(self) -> Any:
        """A mask of the variables whose bounds coincide."""
        return self.lower == self.upper


def extract(instance: Any) -> Structure:
    """Read an instance, any of whose attributes may be missing, short or hold None."""
    instance.getglobs()
    n = int(instance.n)
    objective = [int(group) for group in getattr(instance, "objgrps", [])]
    order = objective + [int(group) for group in getattr(instance, "congrps", [])]

    terms = [
        (row, int(element), _entry(_entry(getattr(instance, "grelw", None), group), place, 1.0))
        for row, group in enumerate(order)
        for place, element in enumerate(_entry(getattr(instance, "grelt", None), group, []))
    ]
    elements = _element_families(instance, sorted({element for _, element, _ in terms}))
    column = {member: j for j, member in enumerate(i for family in elements for i in family.members)}
    rows = np.array([row for row, _, _ in terms], dtype=int)
    columns = np.array([column[element] for _, element, _ in terms], dtype=int)
    weights = np.array([weight for _, _, weight in terms], dtype=float)

    scales = _per_group(instance, "gscale", order, 1.0)
    return Structure(
        x0=_flat(instance.x0),
        lower=_flat(getattr(instance, "xlower", np.zeros(n))),
        upper=_flat(getattr(instance, "xupper", np.full(n, np.inf))),
        c_lower=_flat(getattr(instance, "clower", [])),
        c_upper=_flat(getattr(instance, "cupper", [])),
        objective_groups=len(objective),
        linear_part=_padded(getattr(instance, "A", (0, 0)), max(order, default=0) + 1, n)[order],
        weights=sparse.csr_array((weights, (rows, columns)), shape=(len(order), len(column))),
        constants=_per_group(instance, "gconst", order, 0.0),
        scales=np.where(np.abs(scales) > 1e-15, scales, 1.0),
        quadratic=_padded(instance.H, n, n) if hasattr(instance, "H") else None,
        elements=elements,
        groups=_group_families(instance, order),
        parameters={
            key: getattr(instance, key) for key in ("elpar", "grpar", "efpar", "gfpar") if hasattr(instance, key)
        },
    )


def _element_families(instance: Any, used: list[int]) -> list[Family]:
    members: dict[str, list[int]] = defaultdict(list)
    for element in used:
        members[str(instance.elftype[element])].append(element)
    return [
        Family(function, numbers, np.array([list(instance.elvar[i]) for i in numbers], dtype=np.intp).T.copy())
        for function, numbers in members.items()
    ]


def _group_families(instance: Any, order: list[int]) -> list[Family]:
    rows: dict[str, list[int]] = defaultdict(list)
    for row, group in enumerate(order):
        rows[str(_entry(getattr(instance, "grftype", None), group, "TRIVIAL"))].append(row)
    rows.pop("TRIVIAL", None)
    return [Family(function, [order[i] for i in own], np.array([own])) for function, own in rows.items()]


def _entry(items: Any, position: int, default: Any = None) -> Any:
    if items is None or position >= len(items) or items[position] is None:
        return default
    return items[position]


def _per_group(instance: Any, attribute: str, order: list[int], default: float) -> Vector:
    items = getattr(instance, attribute, None)
    flat = None if items is None else np.ravel(items)
    return np.array([_entry(flat, group, default) for group in order], dtype=float)


def _flat(values: Any) -> Vector:
    return np.array(values, dtype=float).ravel()


def _padded(matrix: Any, rows: int, columns: int) -> Sparse:
    padded = sparse.csr_array(matrix, dtype=float, copy=True)
    padded.resize((max(rows, padded.shape[0]), columns))
    return padded
