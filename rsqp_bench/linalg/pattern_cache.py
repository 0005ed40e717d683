"""Index work and orderings depend on a sparse matrix's pattern alone, so they are done once for each."""

from collections.abc import Callable
from typing import Generic, TypeVar

from rsqp_bench.arrays import Sparse
from rsqp_bench.linalg.scaling import same_pattern

_T = TypeVar("_T")


class PatternCache(Generic[_T]):
    """What was built for the last few patterns."""

    def __init__(self, size: int = 1) -> None:
        self._size = size
        self._known: list[tuple[tuple[Sparse, ...], _T]] = []

    def __reduce__(self) -> tuple[type, tuple[int]]:
        """A copy begins empty, since a library's factorization cannot be pickled."""
        return PatternCache, (self._size,)

    def get(self, build: Callable[..., _T], *matrices: Sparse) -> _T:
        """`build(*matrices)`, or its result for earlier matrices of the same patterns."""
        for known, built in self._known:
            if len(known) == len(matrices) and all(map(same_pattern, known, matrices)):
                return built
        built = build(*matrices)
        self._known = [(matrices, built), *self._known[: self._size - 1]]
        return built
