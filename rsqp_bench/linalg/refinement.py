"""Iterative refinement, for a factorization that is regularised or was pivoted for sparsity."""

import math
from collections.abc import Callable
from typing import Any

Map = Callable[[Any], Any]


def refined(
    solution: Any,
    inverse: Map,
    residual: Map,
    steps: int,
    relative: Callable[[Any, Any], float] | None = None,
    goal: float = 0.0,
) -> tuple[Any, float]:
    """The solution after up to so many corrections, and the last one's size.

    `relative(correction, solution)` measures that size. With it, refinement stops at `goal`, or when it slows down.
    """
    error = math.inf
    for _ in range(steps):
        correction = inverse(residual(solution))
        solution = solution + correction
        if relative is not None:
            before = error
            error = relative(correction, solution)
            if not goal < error < before / 2:
                break
    return solution, error
