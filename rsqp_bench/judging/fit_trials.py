"""What the tests of a fit share: trial points, and the gain that counts."""

import math
from collections.abc import Iterable, Iterator

import numpy as np
import scipy

from rsqp_bench.arrays import TINY, Matrix, Sparse, Vector, finite
from rsqp_bench.judging import settings
from rsqp_bench.judging.evidence import Evidence
from rsqp_bench.judging.findings import Fault
from rsqp_bench.judging.fit_step import RANK, terms_of
from rsqp_bench.linalg.scaling import with_entries
from rsqp_bench.problems.fit import Fit
from rsqp_bench.problems.probes import Guarded

SHARES = 0.3 ** np.arange(12)
"""Of the Gauss–Newton step: these are tried in turn, as long as one could gain enough."""
_LENGTHENINGS = 3
SHORT = 0.5
"""Of the change that a move should make: less shows a direction that is fainter than it seemed."""
_MOST_LENGTHENED = 30.0


def fault_of_offset(point: Evidence, scaled_step: Vector, offset: float, limit: float) -> Fault:
    """The offset is in standard errors."""
    name = point.problem.name_of(int(np.abs(scaled_step).argmax()))
    return Fault.of(
        5, f"the fit is {offset:.2g} standard errors from its optimum, mostly in {name}; the limit is {limit:.2g}"
    )


def gains(point: Evidence, trials: Iterable[Vector], least: float) -> bool:
    """Whether some trial lowers f by more than this, and than rounding or noise could, with its violations priced.

    A barrier leaves multipliers on inequalities that do not hold the fit, so moving towards those costs nothing.
    """
    limits = point.problem.c_box
    prices = np.abs(point.multipliers)
    noise = 0.0 if point.noise is None else 2 * settings.NOISE_MARGIN * float(np.append(1.0, prices) @ point.noise)
    rounding = settings.ROUNDING * (point.f + float(prices @ point.operator.terms(np.abs(point.x))))

    def merit(f: float, c: Vector) -> float:
        return f + float(np.sum(np.where(limits.is_fixed, point.multipliers * c, prices * limits.violations(c))))

    allowed = np.where(prices == 0, point.violations[point.x.size :], np.inf)
    for x in trials:
        f, c = Guarded(point.problem).values(x)
        is_within_limits = np.all(limits.is_fixed | (limits.violations(c) <= allowed))
        if is_within_limits and merit(point.f, point.c) - merit(f, c) > max(least, noise, rounding):
            return True
    return False


def along_the_valley(
    point: Evidence, fit: Fit, step: Vector, basis: Matrix, slopes: Matrix, sizes: Vector, excess: float
) -> Iterator[Vector]:
    """The ends of ever shorter parts of a step, each also corrected across it, since a valley may curve.

    `slopes` are the residuals' along the basis. The whole step promises `excess` times the gain that counts.
    """
    box = point.problem.x_box
    across = scipy.linalg.null_space([step / sizes**2 @ basis]) if basis.size else np.zeros((0, 0))
    for share in SHARES[SHARES * excess > 1]:
        yield (x := box.nearest(point.x + share * step))
        if across.size and math.isfinite(Guarded(point.problem).values(x)[0]):
            yield box.nearest(x + basis @ across @ shortest_fit(slopes @ across, -fit.residuals(x)))


def differences_along(point: Evidence, fit: Fit, moves: Matrix) -> tuple[Matrix, Matrix]:
    """Each column as the bounds allow it, and the central difference of the residuals over it; 0 where a run fails."""
    made = np.zeros_like(moves)
    changes = np.zeros((fit.residuals(point.x).size, moves.shape[1]))
    for k, move in enumerate(moves.T):
        ahead, behind = (point.problem.x_box.nearest(point.x + sign * move) for sign in (1, -1))
        if all(math.isfinite(Guarded(point.problem).values(x)[0]) for x in (ahead, behind)):
            made[:, k] = (ahead - behind) / 2
            changes[:, k] = (fit.residuals(ahead) - fit.residuals(behind)) / 2
    return made, changes


def whitened_differences(point: Evidence, fit: Fit, moves: Matrix, length: float) -> tuple[Matrix, Matrix]:
    """The same for moves that should each change the residuals by this length, and are lengthened until they do."""
    for _ in range(_LENGTHENINGS):
        moves, changes = differences_along(point, fit, moves)
        found = moves, changes
        _, values, directions = np.linalg.svd(changes, full_matrices=False)
        if not values.min() < SHORT * length:
            break
        moves = moves @ directions.T * (length / np.maximum(values, length / _MOST_LENGTHENED))
    return found


def terms_at(point: Evidence, fit: Fit) -> Vector:
    """What each residual is rounded beside."""
    return terms_of(without_missing(fit.jacobian(point.x)), point.x)


def shortest_fit(matrix: Matrix, right_side: Vector, rank: float = RANK) -> Vector:
    """The least-squares solution, with each column scaled to length 1."""
    lengths = np.linalg.norm(matrix, axis=0) + TINY
    return np.asarray(np.linalg.lstsq(matrix / lengths, right_side, rcond=rank)[0] / lengths)


def without_missing(jacobian: Sparse) -> Sparse:
    """A slope by a fixed variable may be missing."""
    return (
        jacobian if finite(jacobian.data) else with_entries(jacobian, np.nan_to_num(jacobian.data, posinf=0, neginf=0))
    )


def least_gain(point: Evidence, fit: Fit, residuals: Vector, change: float) -> float:
    """What a step that changes the residuals by so much would gain, but no less than rounding could."""
    return max(change**2 / 2, settings.ROUNDING * float(terms_at(point, fit) @ np.abs(residuals)), TINY)
