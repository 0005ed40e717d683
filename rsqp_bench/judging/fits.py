"""What the test asks of a fit beside its other conditions, and the exact fit that needs no other evidence.

The step that is left must be small beside the standard errors. That is the relative offset of Bates and Watts (1981).
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy

from rsqp_bench.arrays import TINY, Matrix, Sparse, Vector, finite, largest, norm2
from rsqp_bench.judging import settings
from rsqp_bench.judging.evidence import Evidence
from rsqp_bench.judging.findings import NOISY, Fault, Finding, Measures
from rsqp_bench.judging.fit_step import FAINTEST, MOST_PARAMETERS, NEARLY_EXACT, RANK, FitStep, is_within, terms_of
from rsqp_bench.judging.matrix.conditions import relative_violation
from rsqp_bench.judging.matrix.examination import first_order_measures
from rsqp_bench.judging.matrix_step import MatrixStep
from rsqp_bench.judging.simulator import SimulatorFinding
from rsqp_bench.judging.sizes import Sizes
from rsqp_bench.linalg.scaling import with_entries
from rsqp_bench.problems.fit import Fit, fit_of, is_stated_fit
from rsqp_bench.problems.kind import kind_of
from rsqp_bench.problems.probes import Guarded
from rsqp_bench.problems.simulators.jacobian import SimulatorJacobian

_MOST_IF_UNSTATED = 30
"""Degrees of freedom, of an algebraic model that was not said to be a fit. Its objective must first be read."""
_SHARES = 0.3 ** np.arange(12)
"""Of the Gauss–Newton step: these are tried in turn, as long as one could gain enough."""
_ILL_CONDITIONED = 1e4
"""Beyond this condition number, the errors of differences can hide a step that matters."""
_MOST_STEADY_TRIALS = 4
_STATE_CORRECTIONS = 4
_CONTRACTED = 0.01
_ROUNDED_STATES = 1e-9
"""The states have converged once a correction is that share of the first, or this share of their length."""
_AS_GOOD = 4.0
"""A fit whose f is within this factor of another's has told a variable from 0 no better."""


@dataclass(frozen=True, eq=False)
class ExactFit(Finding):
    """Its residuals are 0 but for rounding or noise, and f is never below 0."""

    is_noisy: bool

    @property
    def accuracy(self) -> float | None:
        return self.reference.tolerance if self.is_noisy else None

    def find_caveats(self) -> list[str]:
        return [NOISY] * self.is_noisy

    def measures(self) -> Measures:
        return first_order_measures(self.point, math.nan)


def as_fit(finding: Finding) -> Finding:
    """The same finding, unless the problem is a fit and that changes it."""
    problem = finding.point.problem
    is_stated = is_stated_fit(problem)
    if finding.fault is not None:
        may_be_exact = is_stated and finding.fault.condition in (2, 3, 5) and kind_of(problem).gives_matrix
        return (_exact(finding) if may_be_exact else None) or finding
    freedom = problem.n - int(finding.point.is_fixed.sum())
    if finding.reference.is_first_order or freedom > (MOST_PARAMETERS if is_stated else _MOST_IF_UNSTATED):
        return finding
    if (fit := fit_of(problem)) is None:
        return finding
    residuals = fit.residuals(finding.point.x)
    if not (residuals.size > freedom and residuals.any()):
        return finding
    try:
        second = _fault_below_curvature if isinstance(finding, SimulatorFinding) else _fault_below_differences
        fault = _offset_fault(finding, fit, residuals) or second(finding, fit, residuals)
    except np.linalg.LinAlgError as error:
        fault = Fault.of(5, f"{error}, so it is not known how far the fit is from its optimum")
    return finding if fault is None or (is_stated and _exact(finding)) else replace(finding, fault=fault)


def _exact(finding: Finding) -> ExactFit | None:
    point = finding.point
    reference = finding.reference
    if not (kind_of(point.problem).gives_matrix and (fit := fit_of(point.problem))):
        return None
    terms = _terms(point, fit)
    box = point.problem.black_box
    noise = (
        0.0 if box is None else min(settings.NOISE_MARGIN * norm2(box.residual_noise), settings.LOUDEST * norm2(terms))
    )
    residuals = fit.residuals(point.x)
    is_noisy = noise > settings.ROUNDING * norm2(terms)
    if not (is_within(residuals, terms, settings.ROUNDING) or (is_noisy and norm2(residuals) < noise)):
        return None
    if relative_violation(Sizes(point, list(filter(None, [reference.start]))), reference.tolerance):
        return None
    return ExactFit(reference, point, finding.hints, None, is_noisy=is_noisy)


def _offset_fault(finding: Finding, fit: Fit, residuals: Vector, rank: float = RANK) -> Fault | None:
    point = finding.point
    tolerance = finding.reference.tolerance
    jacobian = _finite(fit.jacobian(point.x))
    if isinstance(finding, SimulatorFinding):
        assert finding.step is not None
        step = finding.step.whole_step
        count = point.x.size - point.problem.states
        basis = None
        sizes = np.append(np.full(point.problem.states, np.inf), finding.step.curvature.sizes)
    else:
        sizes = finding.reference.sizes_at(point.x)
        bounded = FitStep(point, residuals, jacobian, sizes, rank)
        if bounded.has_fainter_directions and (fault := _offset_fault(finding, fit, residuals, FAINTEST)):
            return fault
        basis = bounded.free.basis
        step = bounded.step
        count = basis.shape[1]
    change = jacobian @ step
    deviation = norm2(residuals + change) / math.sqrt(max(residuals.size - count, 1))
    limit = math.sqrt(tolerance)
    if not norm2(change) > limit * deviation:
        return None
    is_checked = basis is not None and is_stated_fit(point.problem)
    if largest(step / sizes) <= tolerance:
        has_scatter = not is_within(residuals + change, _terms(point, fit), NEARLY_EXACT)
        if not (is_checked and (has_scatter or _has_wrong_digits(point, fit, step, tolerance))):
            return None
    # Where the Jacobian is singular at the minimum, the Gauss–Newton step is long and leads nowhere.
    if basis is not None:
        least = least_gain(point, fit, residuals, limit * deviation)
        steps = np.outer(_SHARES[_SHARES * (change @ change) > least], step)
        across = basis @ scipy.linalg.null_space([step / sizes**2 @ basis]) if basis.size else basis
        if not _gains(point, _along_the_valley(point, fit, steps, across, jacobian @ across), least):
            return None
    return _fault(point, step / sizes, norm2(change) / (deviation + TINY), limit)


def _fault_below_differences(finding: Finding, fit: Fit, residuals: Vector) -> Fault | None:
    """Differences in each variable miss a faint combination of them. Those along the combinations themselves do not."""
    point = finding.point
    if kind_of(point.problem).gives_derivatives:
        return None
    sizes = finding.reference.sizes_at(point.x)
    first = FitStep(point, residuals, _finite(fit.jacobian(point.x)), sizes, FAINTEST)
    if not first.condition > _ILL_CONDITIONED:
        return None
    box = point.problem.x_box
    moves = []
    changes = []
    for move in (first.deviation * first.directions).T:
        ahead, behind = (box.nearest(point.x + sign * move) for sign in (1, -1))
        if all(math.isfinite(Guarded(point.problem).values(x)[0]) for x in (ahead, behind)):
            moves.append(ahead - behind)
            changes.append(fit.residuals(ahead) - fit.residuals(behind))
    if not moves:
        return None
    shares = _least_squares(np.transpose(changes), -residuals)
    step = shares @ np.array(moves)
    change = norm2(shares @ np.array(changes))
    limit = math.sqrt(finding.reference.tolerance)
    least = least_gain(point, fit, residuals, limit * first.deviation)
    if change**2 > least and _gains(point, [box.nearest(point.x + step)], least):
        return _fault(point, step / sizes, change / first.deviation, limit)
    return None


def _fault_below_curvature(finding: Finding, fit: Fit, residuals: Vector) -> Fault | None:
    """A simulator's second differences miss a faint direction too. The residuals' Jacobian does not."""
    assert isinstance(finding, SimulatorFinding)
    if not isinstance(measured := finding.step, MatrixStep):
        return None
    point = finding.point
    states = point.problem.states
    sizes = measured.curvature.sizes
    is_free = np.minimum(*point.distances)[states : point.x.size] > finding.reference.tolerance * sizes
    basis = measured.curvature.null_space[:, is_free]
    reduced = _finite(fit.jacobian(point.x)) @ basis
    if not (is_free.any() and np.linalg.cond(reduced / (np.linalg.norm(reduced, axis=0) + TINY)) > _ILL_CONDITIONED):
        return None
    shares = _least_squares(reduced, -residuals, FAINTEST)
    change = norm2(reduced @ shares)
    deviation = norm2(residuals) / math.sqrt(residuals.size - shares.size)
    limit = math.sqrt(finding.reference.tolerance)
    least = least_gain(point, fit, residuals, limit * deviation)
    if not change**2 > least:
        return None
    lowest = _steady_f(point, measured.condensed.jacobian, point.x)[0]
    for share in _SHARES[_SHARES * change**2 > least][:_MOST_STEADY_TRIALS]:
        x = point.problem.x_box.nearest(point.x + share * basis @ shares)
        if _steady_f(point, measured.condensed.jacobian, x)[1] < lowest - least:
            return _fault(
                point, np.append(np.zeros(states), (basis @ shares)[states:] / sizes), change / deviation, limit
            )
    return None


def _steady_f(point: Evidence, jacobian: SimulatorJacobian, x: Vector) -> tuple[float, float]:
    """Bounds on f once the states have followed the controls; NaN if they do not, or an output is violated more."""
    states = jacobian.states
    values = []
    lengths = []
    for _ in range(_STATE_CORRECTIONS):
        f, c = Guarded(point.problem).values(x)
        if not finite(np.append(f, c)):
            return math.nan, math.nan
        correction = np.append(jacobian.solve(c[:states]), np.zeros(jacobian.controls))
        values.append(f)
        lengths.append(jacobian.state_length(correction))
        x = x - correction
    has_converged = lengths[-1] <= max(_CONTRACTED * lengths[0], _ROUNDED_STATES * jacobian.state_length(x))
    allowed = np.maximum(point.violations, point.rounding)[x.size + states :]
    if not (has_converged and np.all(point.problem.c_box.violations(c)[states:] <= allowed)):
        return math.nan, math.nan
    error = 2 * abs(values[-1] - values[-2])
    return values[-1] - error, values[-1] + error


def _fault(point: Evidence, scaled_step: Vector, offset: float, limit: float) -> Fault:
    name = point.problem.name_of(int(np.abs(scaled_step).argmax()))
    return Fault.of(
        5, f"the fit is {offset:.2g} standard errors from its optimum, mostly in {name}; the limit is {limit:.2g}"
    )


def _has_wrong_digits(point: Evidence, fit: Fit, step: Vector, tolerance: float) -> bool:
    """Whether a step that is tiny beside the sizes changes a variable that is tinier still, and is not to end at 0."""
    is_unsettled = np.abs(step) > tolerance * np.abs(point.x)
    if not is_unsettled.any():
        return False
    end = point.x + step
    ends = (point.problem.x_box.nearest(x) for x in (end, np.where(is_unsettled, 0.0, end)))
    f, f_at_zero = (Guarded(point.problem).values(x)[0] for x in ends)
    rounding = settings.ROUNDING * norm2(_terms(point, fit))
    return not f_at_zero <= _AS_GOOD * (f + rounding**2)


def _along_the_valley(point: Evidence, fit: Fit, steps: Matrix, across: Matrix, slopes: Matrix) -> Iterator[Vector]:
    """The end of each step, and then that point corrected in the directions `across`, since a valley may curve."""
    box = point.problem.x_box
    for step in steps:
        yield (x := box.nearest(point.x + step))
        if across.size and math.isfinite(Guarded(point.problem).values(x)[0]):
            yield box.nearest(x + across @ _least_squares(slopes, -fit.residuals(x)))


def _gains(point: Evidence, trials: Iterable[Vector], least: float) -> bool:
    """Whether some trial lowers the Lagrangian by more than this, and than rounding or noise could."""
    weights = np.append(1.0, point.multipliers)
    values = np.append(point.f, point.c)
    noise = 0.0 if point.noise is None else 2 * settings.NOISE_MARGIN * float(np.abs(weights) @ point.noise)
    rounding = settings.ROUNDING * (point.f + float(np.abs(point.multipliers) @ point.operator.terms(np.abs(point.x))))
    allowed = np.where(point.multipliers == 0, point.violations[point.x.size :], np.inf)
    for x in trials:
        f, c = Guarded(point.problem).values(x)
        is_within_limits = np.all(point.problem.c_box.is_fixed | (point.problem.c_box.violations(c) <= allowed))
        if is_within_limits and weights @ (values - np.append(f, c)) > max(least, noise, rounding):
            return True
    return False


def _terms(point: Evidence, fit: Fit) -> Vector:
    return terms_of(_finite(fit.jacobian(point.x)), point.x)


def _least_squares(matrix: Matrix, right_side: Vector, rank: float = RANK) -> Vector:
    lengths = np.linalg.norm(matrix, axis=0) + TINY
    return np.asarray(np.linalg.lstsq(matrix / lengths, right_side, rcond=rank)[0] / lengths)


def _finite(jacobian: Sparse) -> Sparse:
    """A slope by a fixed variable may be missing."""
    return (
        jacobian if finite(jacobian.data) else with_entries(jacobian, np.nan_to_num(jacobian.data, posinf=0, neginf=0))
    )


def least_gain(point: Evidence, fit: Fit, residuals: Vector, change: float) -> float:
    """What a step that changes the residuals by so much would gain, but no less than rounding could."""
    return max(change**2 / 2, settings.ROUNDING * float(_terms(point, fit) @ np.abs(residuals)))
