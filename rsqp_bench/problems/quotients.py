"""A claimed directional derivative against central differences at several steps."""

from collections.abc import Callable

import numpy as np

from rsqp_bench.arrays import Vector, largest

LONGEST = 1e-3
"""Of max(1, |x|): the first step. Each later one is a tenth of the last."""
_SHORTEST = 1e-10
"""Of |x|: the last step. A feature can be far narrower than its distance from 0."""
_LEAST_SIZE = 1e-12
"""A variable that is smaller than this counts as 0."""
_EPSILON = float(np.finfo(float).eps)
_CONVERGED = 0.1
"""Of a quotient: a scatter that is small enough for it to mean something."""
_DOUBT = 3.0
"""A disagreement counts only for what exceeds this many times the differences' own scatter."""


def magnitudes(x: Vector) -> Vector:
    """|x|, or 1 where x is 0."""
    return np.where(np.abs(x) < _LEAST_SIZE, 1.0, np.abs(x))


def unseen_slopes(values: Vector, terms: Vector | float) -> Vector:
    """What rounding hides even over the longest step."""
    return np.nan_to_num(10 * _EPSILON * (np.abs(values) + terms) / LONGEST, posinf=0.0)


def slope_errors(
    function: Callable[[Vector], Vector],
    x: Vector,
    direction: Vector,
    claimed: Vector,
    tolerance: float,
    terms: Vector | float = 0.0,
) -> Vector:
    """For each entry of a function, the relative error at the best of some steps, beyond the differences' scatter.

    `terms` are those that an entry is known to be rounded beside.
    """
    moving = direction != 0
    shortest = _SHORTEST * min(1.0, float(np.min(magnitudes(x)[moving] / np.abs(direction[moving]))))
    step = LONGEST
    errors = np.full(claimed.size, np.inf)
    quotients = list[Vector]()
    roundings = list[Vector]()
    centre = function(x)
    offset = largest(x[moving] / direction[moving])
    while step > shortest / 2 and not np.all(errors <= tolerance):
        ahead, behind = (function(x + sign * step * direction) for sign in (1, -1))
        quotient = (ahead - behind) / (2 * step)
        curvature = np.abs(ahead + behind - 2 * centre) / step**2
        # After the longest step, a quotient of 0 may only mean that the change was lost in rounding.
        is_lost = (quotient == 0) & bool(quotients)
        errors = np.fmin(errors, np.where(is_lost, np.inf, _relative(np.abs(quotient - claimed), quotient, claimed)))
        if not quotients:  # As in the far tail of a peak, no step can show such a slope.
            errors[np.abs(quotient - claimed) <= unseen_slopes(centre, terms)] = 0.0
        elif len(quotients) == 1:  # The longest step may have reached the peak itself.
            errors[is_lost & (np.abs(claimed) <= LONGEST / step * unseen_slopes(centre, terms))] = 0.0
        quotients.append(quotient)
        roundings.append(10 * _EPSILON * (np.abs(ahead) / step + offset * curvature))
        step /= 10
    if len(quotients) < 3:
        return errors
    found = np.array(quotients)
    changes = np.abs(np.diff(quotients, axis=0))
    scatters = np.nan_to_num(np.maximum(changes[:-1], changes[1:]) + roundings[1:-1], nan=np.inf, posinf=np.inf)
    # Quotients that are 0 from rounding, or because they straddle a narrow peak, agree and show nothing.
    scatters[(found[1:-1] == 0) & found.any(axis=0)] = np.inf
    # Nor do those of steps far beyond a variable's range, which are tiny, and so differ by little.
    has_converged = scatters < _CONVERGED * np.abs(found[1:-1])
    scatters[~has_converged & has_converged.any(axis=0)] = np.inf
    best = scatters.argmin(axis=0)
    entries = np.arange(claimed.size)
    measured = found[best + 1, entries]
    scatter = scatters[best, entries]
    excess = np.maximum(np.abs(measured - claimed) - _DOUBT * scatter, 0.0)
    return np.asarray(np.fmin(errors, np.where(np.isfinite(scatter), _relative(excess, measured, claimed), np.inf)))


def _relative(error: Vector, measured: Vector, claimed: Vector) -> Vector:
    return np.where(error == 0, 0.0, error / np.maximum(np.abs(measured), np.abs(claimed)))
