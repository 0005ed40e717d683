"""The test of a model that gives its Jacobian as a matrix, from the choice of multipliers to the caveats."""

from dataclasses import dataclass, replace

import numpy as np

from rsqp_bench.arrays import Vector, largest
from rsqp_bench.judging import settings
from rsqp_bench.judging.evidence import Evidence
from rsqp_bench.judging.findings import DEGENERATE, NOISY, SADDLE, Fault, Finding, Measures
from rsqp_bench.judging.hints import Hints
from rsqp_bench.judging.matrix.conditions import first_fault
from rsqp_bench.judging.matrix.gap import Gap
from rsqp_bench.judging.matrix.saddle import way_down
from rsqp_bench.judging.plateau import faded, is_dormant, plateau_at, without_effect
from rsqp_bench.judging.reference import Reference
from rsqp_bench.judging.sizes import Sizes
from rsqp_bench.linalg.scaling import row_sizes
from rsqp_bench.problems.noise import EPSILON, QUIET, measured_noise, rounding_in_f
from rsqp_bench.problems.probes import Guarded

_FAR_FROM_FEASIBLE = 100.0
"""In tolerances: a large problem's point that is more infeasible than this gets one step of a fit."""
_FAR_OUT = 30.0
"""Times its start, or 1: where a variable is further out, the rounding error in f may have grown as much."""
_RUN_AWAY = 1e4
"""The same for the first-order check, which is sparing with the values that measure it."""
_HUGE_MULTIPLIER = 1e4
"""Beside the gradient, for each constraint in its part of the problem."""


@dataclass(frozen=True, eq=False)
class MatrixFinding(Finding):
    """By the five conditions."""

    @property
    def accuracy(self) -> float | None:
        tolerance = self.reference.tolerance
        if self.point.noise is not None and self.point.infeasibility > tolerance:
            return self.point.infeasibility
        return tolerance if self.reference.is_loosened else None

    def find_caveats(self) -> list[str]:
        caveats = []
        model = Guarded(self.point.problem)
        sizes = self.reference.sizes_at(self.point.x)
        if not self.reference.is_first_order and way_down(self.point, model, sizes) is not None:
            caveats.append(SADDLE)
        if _is_degenerate(self.point):
            caveats.append(DEGENERATE)
        if self.accuracy is not None:
            caveats.append(NOISY)
        return caveats

    def measures(self) -> Measures:
        point = self.point
        reference = self.reference
        measures = first_order_measures(point, reference.stationarity_limit(point))
        if not (self.passes and point.is_small):
            return measures
        # In mixed units, multipliers can pass condition 2 and be far off. Those of condition 5 depend on no unit.
        best = Gap(Sizes(point, reference.typical_points), reference.tolerance, self.hints.fit_steps).point
        if best is point:
            return measures
        return first_order_measures(best, measures.stationarity_limit)._replace(stationarity=measures.stationarity)


def examine(reference: Reference, point: Evidence, hints: Hints) -> MatrixFinding:
    """Multipliers that are lent are kept if they serve, or if the judge fitted them."""
    if point.noise is not None:  # What a solver believes about the noise must excuse nothing.
        point = replace(point, noise=None)
    if point.given is not hints.multipliers:
        point = point.with_multipliers(hints.multipliers)
    steps = hints.fit_steps
    if not hints.are_fitted:
        # An infeasible point fails whatever λ is, and a full fit could take longer than the run's limit.
        is_hopeless = (
            not point.is_small and point.is_finite and not point.is_feasible(_FAR_FROM_FEASIBLE * reference.tolerance)
        )
        point = with_multipliers(reference, point, min(steps, 1) if is_hopeless else steps)
    fault = first_fault(reference, point, steps)
    if fault and fault.condition == 1 and (noise := _noise_behind_violations(point)) is not None:
        point = replace(point, noise=noise)
        fault = first_fault(reference, point, steps)
    fault = fault or _lost_in_rounding(reference, point)
    if fault or reference.is_first_order:
        return MatrixFinding(reference, point, hints, fault)
    sizes = Sizes(point, reference.typical_points)
    plateau = plateau_at(sizes, faded(sizes, reference.tolerance), reference.tolerance)
    is_on_plateau = plateau.is_found or is_dormant(point, without_effect(sizes))
    return MatrixFinding(reference, point, hints, plateau.fault, is_on_plateau=is_on_plateau)


def _lost_in_rounding(reference: Reference, point: Evidence) -> Fault | None:
    """A point that has run far along a level direction may pass only because f has no digits left there."""
    problem = reference.problem
    distances = np.abs(point.x) / np.maximum(np.abs(problem.x0), 1.0)
    start = reference.start
    if start is None or not largest(distances) > (_RUN_AWAY if reference.is_first_order else _FAR_OUT):
        return None

    def rounding_at(each: Evidence) -> float:
        measured = rounding_in_f(Guarded(problem).many_values, problem.x_box, each.x)
        return float(np.fmax(measured, EPSILON * np.abs(each.g) @ np.abs(each.x)))

    error = rounding_at(point)
    share = min(settings.LOUDEST, settings.RELATIVE * reference.tolerance)
    allowed = max(share * abs(point.f), reference.tolerance * min(abs(point.f - start.f), 1.0))
    if not (error > allowed and error > _FAR_OUT * rounding_at(start)):
        return None
    far = f"{problem.name_of(int(distances.argmax()))} has run so far that the objective is rounded by {error:.2g}"
    return Fault.of(5, f"{far}, so it is not known whether this is a solution; bound that variable")


def with_multipliers(reference: Reference, point: Evidence, steps: int = settings.FIT_STEPS) -> Evidence:
    """The point with the λ that it is judged by: a given one that serves, or else one fitted in so many steps."""
    is_general = reference.problem.is_general
    if not point.g.any():  # Then λ = 0 is exact, as in a system of equations.
        return point.with_multipliers(np.zeros(point.c.size))
    if not point.is_finite:
        return point
    if point.given is not None:
        point = _without_idle_multipliers(point)
        is_close = point.stationarity <= reference.tolerance
        if (is_general and not steps) or (is_close and point.stationarity <= reference.stationarity_limit(point)):
            return point
    return _without_idle_multipliers(point.fitted(steps) if is_general else point.with_multipliers(None))


def _without_idle_multipliers(point: Evidence) -> Evidence:
    """In a part where f has no slope, λ = 0 is exact too."""
    if point.parts.count == 1:
        return point
    is_idle = point.parts.greatest(point.g)[point.x.size :] == 0
    return point.with_multipliers(point.multipliers * ~is_idle) if np.any(point.multipliers[is_idle]) else point


def first_order_measures(point: Evidence, stationarity_limit: float) -> Measures:
    """The gradient and the bounds' multipliers are NaN for a fixed variable whose slope the model does not give."""
    gradient = point.g
    duals = point.bound_multipliers
    if point.problem.has_fixed_variables:
        gradient, jacobian = point.problem.raw_derivatives(point.x)
        duals = np.where(np.isfinite(gradient + point.multipliers @ jacobian), duals, np.nan)
    return Measures(point.stationarity, stationarity_limit, point.multipliers, duals, gradient)


def _noise_behind_violations(point: Evidence) -> Vector | None:
    """A model with exact derivatives may have noisy values. That is measured only if it could matter."""
    if not point.is_within_loudest_noise:
        return None
    noise = measured_noise(Guarded(point.problem).many_values, point.problem.x_box, point.x)
    return noise.amounts if noise.level > QUIET else None


def _is_degenerate(point: Evidence) -> bool:
    """On a mesh, the multipliers of sound constraints grow with the number of rows; so does the limit."""
    n = point.x.size
    rows = point.parts.total(np.append(np.zeros(n), np.ones(point.c.size)))
    limits = _HUGE_MULTIPLIER * (rows * point.parts.greatest(point.g))[n:]
    return bool(np.any(np.abs(point.multipliers) * row_sizes(point.matrix) > limits))
