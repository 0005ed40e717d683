"""What the test asks of a fit beside its other conditions, and the exact fit that needs no other evidence.

The step that is left must be small beside the standard errors. That is the relative offset of Bates and Watts (1981).
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy

from rsqp_bench.arrays import TINY, Vector, largest, norm2
from rsqp_bench.judging import settings
from rsqp_bench.judging.evidence import Evidence
from rsqp_bench.judging.faint import fault_below_curvature, fault_below_differences
from rsqp_bench.judging.findings import NOISY, Fault, Finding, Measures
from rsqp_bench.judging.fit_step import FAINTEST, MOST_PARAMETERS, NEARLY_EXACT, RANK, FitStep, is_within
from rsqp_bench.judging.fit_trials import (
    SHARES,
    along_the_valley,
    fault_of_offset,
    gains,
    least_gain,
    terms_at,
    without_missing,
)
from rsqp_bench.judging.matrix.conditions import relative_violation
from rsqp_bench.judging.matrix.examination import first_order_measures
from rsqp_bench.judging.simulator import SimulatorFinding
from rsqp_bench.judging.sizes import Sizes
from rsqp_bench.linalg.least_norm import LeastNorm
from rsqp_bench.problems.fit import Fit, fit_of, is_stated_fit
from rsqp_bench.problems.kind import kind_of
from rsqp_bench.problems.probes import Guarded

_MOST_IF_UNSTATED = 30
"""Degrees of freedom, of an algebraic model that was not said to be a fit. Its objective must first be read."""
_SPARSE_OFFSET = 0.1
"""In standard errors: the limit for many parameters, whose offsets add up."""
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
    is_large = freedom > (MOST_PARAMETERS if is_stated else _MOST_IF_UNSTATED)
    if finding.reference.is_first_order or (is_large and (problem.m or not is_stated)):
        return finding
    if (fit := fit_of(problem)) is None:
        return finding
    residuals = fit.residuals(finding.point.x)
    if not (residuals.size > freedom and residuals.any()):
        return finding
    try:
        second = fault_below_curvature if isinstance(finding, SimulatorFinding) else fault_below_differences
        if is_large:
            fault = _sparse_fault(finding, fit, residuals)
        else:
            fault = _offset_fault(finding, fit, residuals) or second(finding, fit, residuals)
    except np.linalg.LinAlgError as error:
        fault = Fault.of(5, f"{error}, so it is not known how far the fit is from its optimum")
    return finding if fault is None or (is_stated and _exact(finding)) else replace(finding, fault=fault)


def _exact(finding: Finding) -> ExactFit | None:
    point = finding.point
    reference = finding.reference
    if not (kind_of(point.problem).gives_matrix and (fit := fit_of(point.problem))):
        return None
    terms = terms_at(point, fit)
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
    jacobian = without_missing(fit.jacobian(point.x))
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
        has_scatter = not is_within(residuals + change, terms_at(point, fit), NEARLY_EXACT)
        if not (is_checked and (has_scatter or _has_wrong_digits(point, fit, step, tolerance))):
            return None
    # Where the Jacobian is singular at the minimum, the Gauss–Newton step is long and leads nowhere.
    if basis is not None:
        least = least_gain(point, fit, residuals, limit * deviation)
        trials = along_the_valley(point, fit, step, basis, jacobian @ basis, sizes, change @ change / least)
        if not gains(point, trials, least):
            return None
    return fault_of_offset(point, step / sizes, norm2(change) / (deviation + TINY), limit)


def _sparse_fault(finding: Finding, fit: Fit, residuals: Vector) -> Fault | None:
    """The same with many parameters and no constraints, by a sparse factorization. Those near a bound stay there."""
    point = finding.point
    sizes = finding.reference.sizes_at(point.x)
    limit = math.sqrt(finding.reference.tolerance)
    free = np.flatnonzero(np.minimum(*point.distances) > limit * sizes)
    if not free.size or is_within(residuals, terms_at(point, fit), NEARLY_EXACT):
        return None
    jacobian = without_missing(fit.jacobian(point.x))
    step = np.zeros(point.x.size)
    step[free] = LeastNorm(scipy.sparse.csr_array(jacobian[:, free].T)).split(-residuals)[1]
    change = norm2(jacobian @ step)
    deviation = norm2(residuals) / math.sqrt(residuals.size - free.size)
    least = least_gain(point, fit, residuals, _SPARSE_OFFSET * deviation)
    trials = (point.problem.x_box.nearest(point.x + share * step) for share in SHARES[SHARES * change**2 > least])
    if not gains(point, trials, least):
        return None
    return fault_of_offset(point, step / sizes, change / deviation, _SPARSE_OFFSET)


def _has_wrong_digits(point: Evidence, fit: Fit, step: Vector, tolerance: float) -> bool:
    """Whether a step that is tiny beside the sizes changes a variable that is tinier still, and is not to end at 0."""
    is_unsettled = np.abs(step) > tolerance * np.abs(point.x)
    if not is_unsettled.any():
        return False
    end = point.x + step
    ends = (point.problem.x_box.nearest(x) for x in (end, np.where(is_unsettled, 0.0, end)))
    f, f_at_zero = (Guarded(point.problem).values(x)[0] for x in ends)
    rounding = settings.ROUNDING * norm2(terms_at(point, fit))
    return not f_at_zero <= _AS_GOOD * (f + rounding**2)
