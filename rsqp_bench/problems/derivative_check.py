"""A model's derivatives against central differences."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rsqp_bench.arrays import Vector, largest
from rsqp_bench.problems.problem import Problem

_EVERY_VARIABLE_UP_TO = 300
_RANDOM_DIRECTIONS = 5
_LONGEST, _SHORTEST, _LEAST_SIZE = 1e-3, 1e-8, 1e-12
"""The steps fall by tens, from a share of max(1, |x|) to a share of |x|, which counts as no less than the third."""
_EPSILON = float(np.finfo(float).eps)
_DOUBT = 3.0
"""A disagreement counts only for what exceeds this many times the differences' own scatter."""


@dataclass(frozen=True)
class DerivativeCheck:
    """The worst disagreement, and where it is. True when the derivatives look right."""

    passed: bool
    error: float
    where: str

    def __bool__(self) -> bool:
        return self.passed

    def __str__(self) -> str:
        verdict = "agree" if self.passed else "are wrong"
        return f"derivatives {verdict}: relative error {self.error:.1e} {self.where}".strip()


def check_derivatives(problem: Problem, x: ArrayLike | None = None, tolerance: float = 1e-5) -> DerivativeCheck:
    """Check at x; by default at x0 and at a point near it, since wrong terms often vanish at a round x0.

    A small problem is checked entry by entry, and a large one along random directions. A Hessian is checked too,
    for random multipliers. The error is relative, and leaves out what rounding, noise and truncation explain.
    """
    random = np.random.default_rng(0)
    nearby = problem.moved(problem.x0, 0.02 * _sizes(problem.x0) * random.uniform(0.5, 1.0, problem.n))
    points = {"at x0": problem.x0, "near x0": nearby} if x is None else {"at x": problem.point(x)}
    is_large = problem.n > _EVERY_VARIABLE_UP_TO
    if not is_large:
        directions = {f"variable {j}": unit for j, unit in enumerate(np.eye(problem.n))}
    else:
        directions = {f"random direction {j}": random.uniform(-1, 1, problem.n) for j in range(_RANDOM_DIRECTIONS)}

    worst, multipliers = (0.0, ""), random.uniform(-1, 1, problem.m)

    def values(x: Vector) -> Vector:
        return np.append(*problem.values(x))

    def lagrangian_gradient(x: Vector) -> Vector:
        g, jacobian = problem.derivatives(x)
        return np.asarray(g + multipliers @ jacobian)

    with np.errstate(all="ignore"):
        for place, point in points.items():
            if place == "near x0" and not np.isfinite(values(point)).all():
                continue  # Outside the model's domain.
            g, jacobian = problem.derivatives(point)
            hessian = problem.hessian(point, multipliers) if problem.has_hessian else None
            # No difference may leave the bounds, so a variable on its bound is checked at the other point.
            room = np.maximum(np.minimum(point - problem.x_box.lower, problem.x_box.upper - point), 0) / 2
            for name, direction in directions.items():
                sizes = _sizes(point) if is_large else np.maximum(1, np.abs(point))
                if not (scaled := direction * np.minimum(sizes, room / _LONGEST)).any():
                    continue
                errors = _errors(values, point, scaled, np.append(g @ scaled, jacobian @ scaled), tolerance)
                row = int(errors.argmax())
                part = f"row {row - 1} of the jacobian" if row else "the gradient"
                worst = max(worst, (float(errors[row]), f"in {part}, {name}, {place}"))
                if hessian is not None and errors[row] <= tolerance:
                    errors = _errors(lagrangian_gradient, point, scaled, hessian @ scaled, tolerance)
                    worst = max(
                        worst, (float(errors.max()), f"in row {errors.argmax()} of the hessian, {name}, {place}")
                    )
    return DerivativeCheck(worst[0] <= tolerance, *worst)


def _sizes(x: Vector) -> Vector:
    return np.where(np.abs(x) < _LEAST_SIZE, 1.0, np.abs(x))


def _errors(
    function: Callable[[Vector], Vector], x: Vector, direction: Vector, claimed: Vector, tolerance: float
) -> Vector:
    """For each entry of a function, the relative error at the best of some steps, beyond the differences' scatter."""
    moving = direction != 0
    shortest = _SHORTEST * min(1.0, float(np.min(_sizes(x)[moving] / np.abs(direction[moving]))))
    step, errors, quotients, roundings = _LONGEST, np.full(claimed.size, np.inf), list[Vector](), list[Vector]()
    centre, offset = function(x), largest(x[moving] / direction[moving])
    while step > shortest / 2 and not np.all(errors <= tolerance):
        ahead, behind = (function(x + sign * step * direction) for sign in (1, -1))
        quotient, curvature = (ahead - behind) / (2 * step), np.abs(ahead + behind - 2 * centre) / step**2
        # After the longest step, a quotient of 0 may only mean that the change was lost in rounding.
        is_lost = (quotient == 0) & bool(quotients)
        errors = np.fmin(errors, np.where(is_lost, np.inf, _relative(np.abs(quotient - claimed), quotient, claimed)))
        quotients.append(quotient)
        roundings.append(10 * _EPSILON * (np.abs(ahead) / step + offset * curvature))
        step /= 10
    if len(quotients) < 3:
        return errors
    found, changes = np.array(quotients), np.abs(np.diff(quotients, axis=0))
    scatters = np.nan_to_num(np.maximum(changes[:-1], changes[1:]) + roundings[1:-1], nan=np.inf, posinf=np.inf)
    best, entries = scatters.argmin(axis=0), np.arange(claimed.size)
    measured, scatter = found[best + 1, entries], scatters[best, entries]
    excess = np.maximum(np.abs(measured - claimed) - _DOUBT * scatter, 0.0)
    return np.asarray(np.fmin(errors, np.where(np.isfinite(scatter), _relative(excess, measured, claimed), np.inf)))


def _relative(error: Vector, measured: Vector, claimed: Vector) -> Vector:
    return np.where(error == 0, 0.0, error / np.maximum(np.abs(measured), np.abs(claimed)))
