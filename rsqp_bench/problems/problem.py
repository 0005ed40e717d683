"""What is solved: min f(x) subject to c(x) = 0."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from rsqp_bench.arrays import Indices, Sparse, Vector, finite
from rsqp_bench.errors import InputError

UNNAMED = "problem"


@dataclass(frozen=True, eq=False)
class Problem:
    """An equality-constrained problem with first derivatives. Build one with `from_functions`."""

    name: str
    x0: Vector = field(repr=False)
    m: int
    _values: Callable[[Vector], tuple[float, Vector]] = field(repr=False)
    _derivatives: Callable[[Vector], tuple[Vector, Sparse]] = field(repr=False)
    linear: bool | None = None
    """Whether every constraint is linear; None when that is not known."""
    solution: Vector | None = field(default=None, repr=False)
    """A known minimiser, used only to measure rates of convergence."""

    def __post_init__(self) -> None:
        # Every solver must find the same start, whatever the one before it did.
        self.x0.flags.writeable = False

    @property
    def n(self) -> int:
        """The number of variables."""
        return self.x0.size

    def values(self, x: ArrayLike) -> tuple[float, Vector]:
        """The objective f and the constraints c at x."""
        return self._values(self.point(x))

    def derivatives(self, x: ArrayLike) -> tuple[Vector, Sparse]:
        """The gradient g and the m × n Jacobian J, a CSR array, at x."""
        return self._derivatives(self.point(x))

    def point(self, x: ArrayLike) -> Vector:
        """x as a contiguous vector of n floats."""
        vector = np.ascontiguousarray(x, dtype=float)
        if vector.shape != self.x0.shape:
            raise InputError(f"a point of {self.name} must have shape ({self.n},), not {vector.shape}")
        return vector

    @classmethod
    def from_functions(
        cls,
        x0: ArrayLike,
        objective: Callable[[Vector], Any],
        gradient: Callable[[Vector], Any],
        constraints: Callable[[Vector], Any],
        jacobian: Callable[[Vector], Any],
        name: str = UNNAMED,
        *,
        linear: bool | None = None,
        solution: ArrayLike | None = None,
    ) -> "Problem":
        """Wrap a model. `jacobian` may return a dense or a sparse matrix.

        Shapes are checked here at x0, and again at every evaluation.
        """
        start = np.atleast_1d(_real(x0, "x0"))
        if start.ndim != 1 or start.size == 0 or not finite(start):
            raise InputError(f"x0 must be a non-empty vector of finite numbers; its shape is {start.shape}")
        n = start.size

        # Copies go in and come out: models overwrite their argument and reuse their buffers.
        def values(x: Vector) -> tuple[float, Vector]:
            f = _shaped(objective(x.copy()), (), "objective")
            return float(f), _shaped(constraints(x.copy()), (m,), "constraints")

        def derivatives(x: Vector) -> tuple[Vector, Sparse]:
            return _shaped(gradient(x.copy()), (n,), "gradient"), _as_csr(jacobian(x.copy()), (m, n))

        with np.errstate(all="ignore"):
            m = _real(constraints(start.copy()), "the value of constraints").size
            values(start)
            derivatives(start)
        known = None if solution is None else _shaped(solution, (n,), "solution")
        return cls(name, start, m, values, derivatives, linear, known)


def refuse_other_forms(name: str, *, inequalities: bool, bounds: bool) -> None:
    """Raise for a problem that is not of the form min f(x) subject to c(x) = 0."""
    found = ["inequality constraints"] * inequalities + ["bounds on its variables"] * bounds
    if found:
        raise InputError(f"{name} has {' and '.join(found)}; only equality constraints are supported")


class Pattern:
    """A fixed CSR pattern, which makes a matrix from its entries without SciPy's checks."""

    def __init__(self, rows: Indices, columns: Indices, shape: tuple[int, int]) -> None:
        """`rows` and `columns` list each entry once, in the order in which `filled` will get them."""
        order = np.lexsort((columns, rows))
        self._order = None if np.all(np.diff(order) == 1) else order
        pointers = np.searchsorted(rows[order], np.arange(shape[0] + 1))
        self._template = sparse.csr_array(
            (np.zeros(order.size), columns[order].astype(np.int32), pointers.astype(np.int32)), shape=shape
        )
        self._template.has_canonical_format = True

    def filled(self, entries: Vector) -> Sparse:
        """The matrix that holds `entries`. Its index arrays are its own, so a caller may edit it."""
        template = self._template
        data = entries if self._order is None else entries.take(self._order)
        matrix = sparse.csr_array.__new__(sparse.csr_array)
        vars(matrix).update(vars(template), data=data, indices=template.indices.copy(), indptr=template.indptr.copy())
        return matrix


def _real(value: Any, what: str) -> Vector:
    try:
        array = np.asarray(value)
        if value is None or array.dtype.kind in "cSU":
            raise TypeError
        return array.astype(float)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be real numbers, not {value!r:.60}") from None


def _shaped(value: Any, shape: tuple[int, ...], what: str) -> Vector:
    array = _real(value, f"the value of {what}")
    if array.shape == shape:
        return array
    # A scalar for one constraint, or a row or column for a vector, is not ambiguous.
    if array.squeeze().shape != tuple(length for length in shape if length != 1):
        raise InputError(f"{what} must have shape {shape}, but has shape {array.shape}")
    return array.reshape(shape)


def _as_csr(value: Any, shape: tuple[int, int]) -> Sparse:
    if not sparse.issparse(value):
        return sparse.csr_array(_shaped(value, shape, "jacobian"))
    if value.shape != shape:
        raise InputError(f"jacobian must have shape {shape}, but has shape {value.shape}")
    matrix = sparse.csr_array(value, dtype=float, copy=True)
    matrix.sum_duplicates()
    return matrix
