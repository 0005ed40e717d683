"""The test of a black box: the usual one where the judge's own differences can resolve it, or else `NoisyStep`."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rsqp_bench.arrays import TINY, Matrix, Vector, largest
from rsqp_bench.judging import settings
from rsqp_bench.judging.evidence import Evidence
from rsqp_bench.judging.failed_simulation import sign_of_failure
from rsqp_bench.judging.findings import NOISY, NOT_TESTED, SADDLE, Fault, Finding, Measures
from rsqp_bench.judging.hints import Hints
from rsqp_bench.judging.longer_step import LongerStep, unresolved, without_unused
from rsqp_bench.judging.matrix.conditions import first_fault, relative_violation
from rsqp_bench.judging.matrix.examination import MatrixFinding, first_order_measures, with_multipliers
from rsqp_bench.judging.matrix.faint_slopes import is_faint
from rsqp_bench.judging.matrix.long_move import fault_by_long_move, proven_gain_limit
from rsqp_bench.judging.noisy_model import NoisyModel
from rsqp_bench.judging.noisy_step import NoisyStep
from rsqp_bench.judging.plateau import Faded, fault_of_faint, fault_of_stairs, fault_of_unseen, is_dormant, plateau_at
from rsqp_bench.judging.reference import Reference
from rsqp_bench.judging.sizes import Sizes
from rsqp_bench.linalg.scaling import column_sizes
from rsqp_bench.problems import views
from rsqp_bench.problems.black_box.resolution import has_level_side, is_unseen
from rsqp_bench.problems.black_box.stencil import Stencil
from rsqp_bench.problems.noise import QUIET, independent_part, line_from
from rsqp_bench.problems.probes import Guarded

_LEAST_DISTANCE = 1e-3
"""The error in the slope by a variable on its bound still counts for this much."""
_TINY_SPACING = 1e-11
"""Of the variables' sizes: a move that no input file shows."""
_NOISE_IN_DIGITS = 3.0
"""The last digit of a rounded output is worth more than its measured noise over this."""
_WHOLE = 1e-6
"""A number this near an integer is one."""
_CLEAR_REFUSAL = 3.0
"""A refusal by the usual test stands only if its limit is so many times the error of the differences."""


@dataclass(frozen=True, eq=False)
class NoisyFinding(Finding):
    """Of a black box whose differences cannot resolve the tolerance."""

    step: NoisyStep

    @property
    def accuracy(self) -> float:
        return max(self.step.accuracy, self.reference.tolerance)

    def find_caveats(self) -> list[str]:
        return [SADDLE, NOISY] if self.step.model.is_saddle else [NOISY]

    def measures(self) -> Measures:
        return first_order_measures(self.point, math.nan)


def examine(reference: Reference, x: Vector, hints: Hints) -> Finding:
    """The simulations that a run lends are those of the reference's problem. Its multipliers are not used."""
    problem = views.with_central_differences(reference.problem)
    box = problem.black_box
    assert box is not None
    point = Evidence.at(problem, x.copy())
    if not point.is_finite:
        return MatrixFinding(reference, point, hints, first_fault(reference, point, 0))
    simulated = box.differences.careful(point.x)
    noise = box.noise
    assert noise is not None
    from_inputs = box.noise_from_inputs
    # What a rounded input gives is the model's true value, so that noise excuses no violation.
    excuses = independent_part(noise, from_inputs)
    if point.infeasibility > reference.tolerance and replace(point, noise=excuses).is_feasible(reference.tolerance):
        excuses[1:] *= ~_is_exact_between_jumps(point, excuses[1:])
    point = replace(point, noise=excuses)
    stencil = Stencil(
        box.whole(simulated.slopes), box.whole(simulated.curvatures), box.whole(simulated.errors), simulated.steps
    )
    is_feasible = point.is_feasible(reference.tolerance)
    if is_feasible and box.is_noisy:
        point, stencil = without_unused(point, stencil, np.maximum(np.abs(point.x), reference.typical_sizes))
    point = with_multipliers(reference, point)
    if not is_feasible:
        return MatrixFinding(reference, point, hints, first_fault(reference, point, 0))

    try:
        finding = _by_usual_test(reference, point, stencil, hints)
        if finding is None:
            finding = _under_noise(reference, point, stencil, from_inputs, hints)
        elif finding.passes and _has_noisy_curvature(reference, point, stencil):
            second = _under_noise(reference, point, stencil, from_inputs, hints)
            finding = finding if second.passes else second
        if not finding.passes:
            return finding
        exact = box.description.exact
        is_unresolved = unresolved(
            stencil if exact is None else simulated,
            noise if exact is None else noise[~exact.rows],
            exact is None or not exact.rows[0],
        )
        return _after_longer_steps(finding, stencil, is_unresolved, bool(from_inputs.any()))
    except np.linalg.LinAlgError as breakdown:
        return MatrixFinding(reference, point, hints, Fault.of_breakdown(breakdown))


def _is_exact_between_jumps(point: Evidence, noise: Vector) -> Any:
    """A mask of the constraints whose noise comes from rounded inputs.

    Those stay the same over a tiny move, as a rounded output does, but they have far more digits than their noise.
    """
    beside = line_from(point.x, point.problem.x_box, _TINY_SPACING)[-1]
    is_same = Guarded(point.problem).values(beside)[1] == point.c
    in_last_digits = point.c / 10 ** np.floor(np.log10(noise / _NOISE_IN_DIGITS + TINY))
    is_rounded = (np.abs(in_last_digits - np.round(in_last_digits)) < _WHOLE) | (point.c.astype(np.float32) == point.c)
    return is_same & ~is_rounded


def _after_longer_steps(finding: Finding, stencil: Stencil, is_unresolved: Any, has_rounded_inputs: bool) -> Finding:
    """Of a point that has passed on the evidence of its differences."""
    point = finding.point
    reference = finding.reference
    noise = point.noise
    assert noise is not None
    sizes = _sizes(reference, point)
    start = sizes.start
    if cause := sign_of_failure(point, start):
        return MatrixFinding(reference, point, finding.hints, Fault(NOT_TESTED, cause))
    search = LongerStep(sizes, stencil, noise, reference.tolerance, is_quiet=not isinstance(finding, NoisyFinding))
    fault, is_level = search.opinion(is_unresolved)
    if fault is None:
        had_effect = (start.g != 0) | (column_sizes(start.matrix) > 0)
        is_on_plateau, fault = plateau_at(
            sizes, Faded(is_level & had_effect, np.zeros_like(is_level)), reference.tolerance
        )
        is_on_plateau = is_on_plateau or bool(is_level.all()) or is_dormant(point, is_level & ~had_effect)
        limit = proven_gain_limit(point, largest(sizes.typical_variations), reference.tolerance)
        is_rounded = is_level | is_unresolved | has_level_side(stencil, noise) | has_rounded_inputs
        fault = fault or fault_of_stairs(point, is_rounded, start.typical_sizes, limit)
        # A constraint that is near 0 shows a step far too short for a rounded f.
        is_unseen_in_f = is_unseen(stencil, noise)[0] & ~is_rounded
        fault = fault or fault_of_stairs(point, is_unseen_in_f, start.typical_sizes, limit)
        fault = fault or _fault_far_away(sizes, is_level | is_unresolved, is_faint(sizes, limit), reference.tolerance)
    if fault is None:
        return replace(finding, is_on_plateau=is_on_plateau)
    return MatrixFinding(reference, point, finding.hints, fault)


def _fault_far_away(sizes: Sizes, is_unseen: Any, has_faint_slope: Any, tolerance: float) -> Fault | None:
    """From very long moves. The variation that other variables make in f excuses no gain in these."""
    point = sizes.point
    limit = proven_gain_limit(point, largest(sizes.typical_variations[is_unseen | has_faint_slope]), tolerance)
    return fault_of_unseen(point, is_unseen, limit) or fault_of_faint(point, has_faint_slope, limit)


def _has_noisy_curvature(reference: Reference, point: Evidence, stencil: Stencil) -> bool:
    """Whether noise may have spoilt the usual test's curvature, which comes from differences of differences."""
    assert point.noise is not None
    if not point.noise[0] > QUIET * max(abs(point.f), float(np.abs(point.g) @ np.abs(point.x))):
        return False
    sizes = _sizes(reference, point)
    hidden = stencil.errors[0] @ sizes.reach[: point.x.size]
    return bool(hidden > proven_gain_limit(point, largest(sizes.typical_variations), reference.tolerance))


def _by_usual_test(reference: Reference, point: Evidence, stencil: Stencil, hints: Hints) -> Finding | None:
    """None if the differences cannot resolve it."""
    error = _error_in_stationarity(point, stencil)
    if error <= reference.tolerance and error <= (limit := reference.stationarity_limit(point)):
        fault = first_fault(reference, point, settings.FIT_STEPS)
        if fault is None or (fault.condition != 5 and _CLEAR_REFUSAL * error <= limit):
            return MatrixFinding(reference, point, hints, fault)
    return None


def _under_noise(reference: Reference, point: Evidence, stencil: Stencil, from_inputs: Matrix, hints: Hints) -> Finding:
    """Noise in f excuses no violated constraint, so condition 4 still applies."""
    assert point.noise is not None
    sizes = _sizes(reference, point)
    if fault := relative_violation(sizes, reference.tolerance):
        return MatrixFinding(reference, point, hints, fault)
    step = NoisyStep(NoisyModel(sizes, stencil, point.noise, from_inputs), reference.tolerance)
    if step.fault is None and (fault := fault_by_long_move(point, sizes, reference.tolerance)):
        return MatrixFinding(reference, point, hints, fault)
    return NoisyFinding(reference, point, hints, step.fault, step)


def _sizes(reference: Reference, point: Evidence) -> Sizes:
    """Without the second typical point, which would cost a gradient."""
    return Sizes(point, [] if reference.start is None else [reference.start])


def _error_in_stationarity(point: Evidence, stencil: Stencil) -> float:
    """As in condition 2, an entry counts for as much as its variable could move."""
    distances = np.clip(np.minimum(*point.distances)[: point.x.size], 0.0, 1.0) + _LEAST_DISTANCE
    errors = np.abs(np.append(1.0, point.multipliers)) @ stencil.errors
    scales = np.broadcast_to(point.gradient_scales, point.residuals.shape)[: point.x.size]
    return largest(distances * errors / scales)
