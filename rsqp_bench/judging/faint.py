"""A second look at an ill-conditioned fit, where differences may have missed a direction in which it improves."""

import math

import numpy as np

from rsqp_bench.arrays import TINY, Vector, finite, norm2
from rsqp_bench.judging.control_step import keeps_outputs
from rsqp_bench.judging.evidence import Evidence
from rsqp_bench.judging.findings import Fault, Finding
from rsqp_bench.judging.fit_step import FAINTEST, FitStep
from rsqp_bench.judging.fit_trials import (
    SHARES,
    SHORT,
    along_the_valley,
    fault_of_offset,
    gains,
    least_gain,
    shortest_fit,
    terms_at,
    whitened_differences,
    without_missing,
)
from rsqp_bench.judging.matrix_step import MatrixStep
from rsqp_bench.judging.noisy import NoisyFinding
from rsqp_bench.judging.simulator import SimulatorFinding
from rsqp_bench.problems.fit import Fit
from rsqp_bench.problems.kind import kind_of
from rsqp_bench.problems.probes import Guarded
from rsqp_bench.problems.simulators.jacobian import SimulatorJacobian

_ILL_CONDITIONED = 1e4
"""Beyond this condition number, the errors of differences can hide a step that matters."""
_ILL_UNDER_NOISE = 30.0
_AUDIBLE = 1e-12
"""Of the residuals' terms: noise that is more than rounding."""
_MOST_STEADY_TRIALS = 4
_STATE_CORRECTIONS = 4
_CONTRACTED = 0.01
_ROUNDED_STATES = 1e-9
"""The states have converged once a correction is that share of the first, or this share of their length."""


def fault_below_differences(finding: Finding, fit: Fit, residuals: Vector) -> Fault | None:
    """Differences in each variable miss a faint combination of them. Those along the combinations themselves do not."""
    point = finding.point
    if kind_of(point.problem).gives_derivatives:
        return None
    sizes = finding.reference.sizes_at(point.x)
    first = FitStep(point, residuals, without_missing(fit.jacobian(point.x)), sizes, FAINTEST)
    # Noise makes a Jacobian look better conditioned than it is.
    if not first.condition > (_ILL_UNDER_NOISE if isinstance(finding, NoisyFinding) else _ILL_CONDITIONED):
        return None
    moves, changes = whitened_differences(point, fit, first.deviation * first.directions, first.deviation)
    shares = shortest_fit(changes, -residuals)
    step = moves @ shares
    change = norm2(changes @ shares)
    limit = math.sqrt(finding.reference.tolerance)
    least = least_gain(point, fit, residuals, limit * first.deviation)
    if gains(point, along_the_valley(point, fit, step, moves, changes, sizes, change**2 / least), least):
        return fault_of_offset(point, step / sizes, change / first.deviation, limit)
    box = point.problem.black_box
    is_noisy = box is not None and norm2(box.residual_noise) > _AUDIBLE * norm2(terms_at(point, fit))
    is_unmeasured = np.linalg.svd(changes, compute_uv=False).min() < SHORT * first.deviation
    if is_noisy and is_unmeasured:
        name = point.problem.name_of(int(np.abs(step / sizes).argmax()))
        doubt = f"noise hides how the fit depends on {name}, so it is not known whether this is its optimum"
        return Fault.of(5, f"{doubt}; make the model more exact")
    return None


def fault_below_curvature(finding: Finding, fit: Fit, residuals: Vector) -> Fault | None:
    """A simulator's second differences miss a faint direction too. The residuals' Jacobian does not."""
    assert isinstance(finding, SimulatorFinding)
    if not isinstance(measured := finding.step, MatrixStep):
        return None
    point = finding.point
    states = point.problem.states
    sizes = measured.curvature.sizes
    is_free = np.minimum(*point.distances)[states : point.x.size] > finding.reference.tolerance * sizes
    basis = measured.curvature.null_space[:, is_free]
    reduced = without_missing(fit.jacobian(point.x)) @ basis
    if not (is_free.any() and np.linalg.cond(reduced / (np.linalg.norm(reduced, axis=0) + TINY)) > _ILL_CONDITIONED):
        return None
    shares = shortest_fit(reduced, -residuals, FAINTEST)
    change = norm2(reduced @ shares)
    deviation = norm2(residuals) / math.sqrt(residuals.size - shares.size)
    limit = math.sqrt(finding.reference.tolerance)
    least = least_gain(point, fit, residuals, limit * deviation)
    if not change**2 > least:
        return None
    lowest = _steady_f(point, measured.condensed.jacobian, point.x)[0]
    for share in SHARES[SHARES * change**2 > least][:_MOST_STEADY_TRIALS]:
        x = point.problem.x_box.nearest(point.x + share * basis @ shares)
        if _steady_f(point, measured.condensed.jacobian, x)[1] < lowest - least:
            return fault_of_offset(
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
    if not (has_converged and keeps_outputs(point, c, states)):
        return math.nan, math.nan
    error = 2 * abs(values[-1] - values[-2])
    return values[-1] - error, values[-1] + error
