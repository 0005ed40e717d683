"""A trial that needs no sizes, for a variable whose slope has not fallen.

Such a slope can be too small for every other condition: where the variable has a huge unit and starts near 0, or
where its origin is so distant that its sizes mislead. If f really falls as that slope says, the point is no solution.
"""

import numpy as np

from rsqp_bench.arrays import TINY, Vector, largest
from rsqp_bench.judging import settings
from rsqp_bench.judging.evidence import Evidence
from rsqp_bench.judging.findings import Fault
from rsqp_bench.judging.matrix.faint_slopes import AIM, NOT_FALLEN, gainer_among_faint
from rsqp_bench.judging.matrix.newton import NewtonStep, Pin
from rsqp_bench.judging.sizes import Sizes
from rsqp_bench.linalg.scaling import magnitudes, transposed_times

_MOST_TRIALS = 4


def fault_by_long_move(point: Evidence, sizes: Sizes, tolerance: float) -> Fault | None:
    """None unless moving one such variable, with the others restoring the constraints, lowers f as predicted."""
    n = point.x.size
    rounding = settings.ROUNDING * float(sizes.terms_of_f.sum())
    # The slope's own part sets the scale, since a large part that has converged only roughly is not settled.
    has_slope = _shares(point, sizes) >= NOT_FALLEN
    variations = sizes.typical_variations
    limit = max(proven_gain_limit(point, largest(variations[has_slope]) or largest(variations), tolerance), rounding)
    if (gainer := gainer_among_faint(point, sizes, limit, tolerance)) is not None:
        return long_move_fault(point, gainer, limit)
    # A constraint that is far from its limit balances nothing, however small its multiplier looks.
    is_held = np.abs(point.multipliers) * np.minimum(*point.distances[:, n:]) <= limit
    if not is_held.all():
        point = point.with_multipliers(point.multipliers * is_held)
    residuals = point.lagrangian_gradient
    shares = _shares(point, sizes)
    room = np.where(residuals > 0, *point.distances[:, :n])
    is_candidate = (shares >= NOT_FALLEN) & (np.abs(residuals) * room > AIM * limit)
    if not (limit > 0 and is_candidate.any()):
        return None
    allowed = np.maximum(np.maximum(point.violations, point.rounding)[n:], tolerance**2 * sizes.constraints)
    # A variable that f does not read may have only the errors of multipliers for its residual.
    order = np.lexsort((-shares, point.g == 0, ~is_candidate))[: min(_MOST_TRIALS, is_candidate.sum())]
    for j in order.tolist():
        move = np.zeros(n)
        move[j] = -AIM * limit / residuals[j]
        in_constraints = np.where(point.multipliers == 0, point.operator.times(move), 0.0)
        # With a long reach, the variable itself would restore the constraints, and undo its move.
        newton = NewtonStep(point, sizes, limit, pin=Pin(j, float(point.x[j])))
        if _falls_steadily(newton, point.f, np.append(move, in_constraints), allowed, limit):
            return long_move_fault(point, j, limit)
    return None


def long_move_fault(point: Evidence, variable: int, limit: float) -> Fault:
    """Of condition 5."""
    found = f"a long move in {point.problem.name_of(variable)} improves the objective by more than {limit:.2g}"
    return Fault.of(5, f"{found}; that variable may need a nominal size")


def _falls_steadily(newton: NewtonStep, f: float, step: Vector, allowed: Vector, limit: float) -> bool:
    """A fall that is far deeper than predicted may be some distant valley's, so it must shrink with the step."""
    deepest = AIM**2 * limit
    lower = newton.value_below(f - limit, step, allowed)
    if lower is not None and f - lower > deepest:
        lower = newton.value_below(f - limit, AIM * limit / (f - lower) * step, allowed)
    return lower is not None and f - lower <= deepest


def _shares(point: Evidence, sizes: Sizes) -> Vector:
    terms = np.maximum(_terms(point, point), _terms(sizes.start, point))
    return np.asarray(np.abs(point.lagrangian_gradient) / (terms + TINY))


def _terms(where: Evidence, point: Evidence) -> Vector:
    return np.abs(where.g) + transposed_times(magnitudes(where.matrix), np.abs(point.multipliers))


def proven_gain_limit(point: Evidence, variation: float, tolerance: float) -> float:
    """A lower point refutes a verdict if it gains θ·|f|. Where f is near 0, it must gain tol·min(1, f's variation)."""
    noise = point.problem.noise if point.noise is None else point.noise[0]
    relative = settings.RELATIVE * tolerance * abs(point.f)
    return float(max(relative, tolerance * min(1.0, variation), 2 * settings.NOISE_MARGIN * noise))
