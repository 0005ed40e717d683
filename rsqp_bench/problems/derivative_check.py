"""A model's derivatives against central differences."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rsqp_bench.arrays import Vector
from rsqp_bench.problems.problem import Problem

_EVERY_VARIABLE_UP_TO = 300
_RANDOM_DIRECTIONS = 5
_STEPS = (1e-5, 1e-7, 1e-3)


@dataclass(frozen=True)
class DerivativeCheck:
    """The worst disagreement, and where it is. True when the derivatives look right."""

    passed: bool
    error: float
    where: str

    def __bool__(self) -> bool:
        return self.passed

    def __str__(self) -> str:
        return f"derivatives {'agree' if self.passed else 'are wrong'}: relative error {self.error:.1e} {self.where}"


def check_derivatives(problem: Problem, x: ArrayLike | None = None, tolerance: float = 1e-5) -> DerivativeCheck:
    """Check at x; by default at x0 and at a point near it, since wrong terms often vanish at a round x0.

    A small problem is checked entry by entry, and a large one along random directions. A Hessian is checked too,
    for random multipliers.
    """
    random = np.random.default_rng(0)
    nearby = problem.moved(problem.x0, 0.01 * (1 + np.abs(problem.x0)) * random.uniform(0.5, 1.0, problem.n))
    points = {"at x0": problem.x0, "near x0": nearby} if x is None else {"at x": problem.point(x)}
    if problem.n <= _EVERY_VARIABLE_UP_TO:
        directions = {f"variable {j}": unit for j, unit in enumerate(np.eye(problem.n))}
    else:
        directions = {f"random direction {j}": random.uniform(-1, 1, problem.n) for j in range(_RANDOM_DIRECTIONS)}

    worst, multipliers = (-1.0, ""), random.uniform(-1, 1, problem.m)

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
                scaled = direction * np.minimum(np.maximum(1, np.abs(point)), room / max(_STEPS))
                errors = _errors(values, point, scaled, np.append(g @ scaled, jacobian @ scaled))
                row = int(errors.argmax())
                part = f"row {row - 1} of the jacobian" if row else "the gradient"
                worst = max(worst, (float(errors[row]), f"in {part}, {name}, {place}"))
                if hessian is not None and errors[row] <= tolerance and scaled.any():
                    errors = _errors(lagrangian_gradient, point, scaled, hessian @ scaled)
                    worst = max(
                        worst, (float(errors.max()), f"in row {errors.argmax()} of the hessian, {name}, {place}")
                    )
    return DerivativeCheck(worst[0] <= tolerance, *worst)


def _errors(function: Callable[[Vector], Vector], x: Vector, direction: Vector, claimed: Vector) -> Vector:
    """For each entry of a function, the least error over a few step lengths, beyond what rounding explains."""
    errors = np.full(claimed.size, np.inf)
    for step in _STEPS:
        ahead, behind = (function(x + sign * step * direction) for sign in (1, -1))
        measured = (ahead - behind) / (2 * step)
        rounding = 10 * np.finfo(float).eps * np.abs(ahead) / step
        excess = np.maximum(np.abs(measured - claimed) - rounding, 0.0)
        errors = np.fmin(errors, excess / np.maximum(1e-3, np.maximum(np.abs(measured), np.abs(claimed))))
    return errors
