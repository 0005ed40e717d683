"""The judge: a function of a reference and a point. It keeps nothing between calls."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from rsqp_bench.arrays import Vector, finite, largest
from rsqp_bench.judging import settings
from rsqp_bench.judging.evidence import Evidence
from rsqp_bench.judging.findings import NOT_FINITE, Finding, NoisyFinding, SimulatorFinding, Verdict
from rsqp_bench.judging.matrix.conditions import first_fault
from rsqp_bench.judging.noisy import NoisyStep
from rsqp_bench.judging.reference import Reference, is_first_order
from rsqp_bench.judging.simulator import Condensed
from rsqp_bench.judging.sizes import Sizes
from rsqp_bench.linalg.scaling import is_small
from rsqp_bench.problems.black_box.stencil import Stencil
from rsqp_bench.problems.noise import QUIET, measured_noise
from rsqp_bench.problems.problem import Problem

_LOST = 100.0


def examine_simulator(reference: Reference, point: Evidence, is_direct: bool = False) -> SimulatorFinding:
    """With `is_direct`, no transposed solve is made, even if the simulator has one."""
    point = point.as_point_of(reference.problem)
    condensed = Condensed(reference, point, is_direct or not point.jacobian.point.has_adjoint)
    return SimulatorFinding(reference, point, point.digest(), condensed.fault, condensed)


def examine(
    reference: Reference, point: Evidence, steps: int = settings.FIT_STEPS, *, is_fitted: bool = False
) -> Finding:
    """Apply the test. Multipliers that come with the point are kept if they serve, or if the judge fitted them."""
    if reference.problem.states:
        return examine_simulator(reference, point)
    if reference.problem.black_box:
        return examine_black_box(reference, point.x)
    # What a solver believes about the noise must excuse nothing.
    point = (point if point.noise is None else replace(point, noise=None)).as_point_of(reference.problem)
    if not is_fitted:
        # An infeasible point fails whatever λ is, and a full fit could take longer than the run's limit.
        is_lost = (
            not is_small(point.jacobian) and point.is_finite and not point.is_feasible(_LOST * reference.tolerance)
        )
        point = with_multipliers(reference, point, min(steps, 1) if is_lost else steps)
    fault = first_fault(reference, point, steps)
    if fault and fault.condition == 1 and (noise := _noise_behind_violations(point)) is not None:
        point = replace(point, noise=noise)
        fault = first_fault(reference, point, steps)
    return Finding(reference, point, point.digest(), fault)


def _noise_behind_violations(point: Evidence) -> Vector | None:
    """A model with exact derivatives may have noisy values. That is measured only if it could matter."""
    if point.is_within_loudest_noise:
        with suppress(Exception):  # No solver asked for these points, so the model may be undefined there.
            noise = measured_noise(point.problem.many_values, point.problem.x_box, point.x)
            return noise.amounts if noise.level > QUIET else None
    return None


def examine_black_box(reference: Reference, x: Vector) -> Finding:
    """The usual test where the judge's own differences can resolve it, and otherwise the test under noise."""
    assert reference.problem.black_box is not None
    box = reference.problem.black_box.for_judge()
    point = Evidence.at(reference.problem.through(box), x)
    if not point.is_finite:
        return Finding(reference, point, 0, first_fault(reference, point, 0))
    own, point = box.differences.careful(x), replace(point, noise=box.noise)
    point = with_multipliers(reference, point)
    stencil = Stencil(box.whole(own.slopes), box.whole(own.curvatures), box.whole(own.errors), own.steps)
    # As in condition 2, an entry counts for as much as its variable could move.
    room = np.clip(np.minimum(*point.room)[: x.size], 0.0, 1.0) + 1e-3
    error = largest(room * (np.abs(np.append(1.0, point.multipliers)) @ stencil.errors)) / max(1.0, largest(point.g))
    if not point.is_feasible(reference.tolerance):
        return Finding(reference, point, 0, first_fault(reference, point, 0))
    if error <= reference.tolerance and error <= (limit := reference.stationarity_limit(point)):
        fault = first_fault(reference, point, settings.FIT_STEPS)
        if fault is None or (fault.condition != 5 and 3 * error <= limit):
            return Finding(reference, point, 0, fault)
    assert box.noise is not None
    step = NoisyStep(Sizes(point, list(filter(None, [reference.start]))), stencil, box.noise, reference.tolerance)
    return NoisyFinding(reference, point, 0, step.fault, step)


def with_multipliers(reference: Reference, point: Evidence, steps: int = settings.FIT_STEPS) -> Evidence:
    """The point with the λ that it is judged by: a given one that serves, or else one fitted in so many steps."""
    is_general = reference.problem.is_general
    if not point.g.any():  # Then λ = 0 is exact, as in a system of equations.
        return point.with_multipliers(np.zeros(point.c.size))
    if not point.is_finite or (is_general and not steps) or (not is_general and point.given is None):
        return point
    is_close = point.given is not None and point.stationarity <= reference.tolerance
    if is_close and point.stationarity <= reference.stationarity_limit(point):
        return point
    return point.fitted(steps) if is_general else point.with_multipliers(None)


def judge(
    problem: Problem, x: ArrayLike, tolerance: float = 1e-6, *, require_minimum: bool = False, check: str = "full"
) -> Verdict:
    """Apply the common test to a point. With `require_minimum`, a saddle is not solved. `check` is as in `solve`.

    The verdict has the members of a `Result` from `solved` on: the measures, the caveats and the multipliers.
    """
    if box := problem.black_box:
        problem = problem.through(box.fresh(problem.x_box, problem.x0, {}))
    point, reference = problem.point(x), Reference.of(problem, tolerance, is_first_order(check, require_minimum))
    if not finite(point):
        return NOT_FINITE
    with np.errstate(all="ignore"):
        if reference.problem.black_box:
            return examine_black_box(reference, point).verdict(require_minimum)
        return examine(reference, Evidence.at(reference.problem, point)).verdict(require_minimum)
