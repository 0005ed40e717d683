"""What a reader should know about a point that passes the first-order test."""

from contextlib import suppress

from rsqp_bench.arrays import largest
from rsqp_bench.judging.evidence import Evidence
from rsqp_bench.judging.matrix.saddle import way_down
from rsqp_bench.linalg.scaling import row_sizes

SADDLE, DEGENERATE, NOISY = "saddle", "degenerate", "noisy"
MEANINGS = {
    SADDLE: "the objective improves along a feasible arc from here, so this is not a local optimum",
    DEGENERATE: "the multipliers are huge beside the gradient, so the constraints are nearly dependent here",
    NOISY: "the model's noise hides the tolerance, so the verdict holds only to the accuracy that it states",
}
_HUGE = 1e4


def caveats(point: Evidence, is_first_order: bool) -> tuple[str, ...]:
    """Those that there is evidence for. Their absence proves nothing."""
    return (SADDLE,) * (not is_first_order and _is_saddle(point)) + (DEGENERATE,) * _is_degenerate(point)


def _is_saddle(point: Evidence) -> bool:
    with suppress(Exception):  # No solver asked for these points, so the model may be undefined there.
        return way_down(point, point.problem) is not None
    return False


def _is_degenerate(point: Evidence) -> bool:
    """On a mesh, the multipliers of sound constraints grow with the number of rows; so does the limit."""
    terms = point.multipliers * row_sizes(point.jacobian)
    return largest(terms) > _HUGE * max(1, point.c.size) * largest(point.g)
