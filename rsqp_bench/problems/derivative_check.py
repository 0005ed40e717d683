"""A model's derivatives against central differences."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from rsqp_bench.arrays import Vector
from rsqp_bench.problems.fit import Fit, fit_of, is_stated_fit
from rsqp_bench.problems.kind import kind_of
from rsqp_bench.problems.nominal import in_nominal_units, nominal_sizes
from rsqp_bench.problems.problem import Problem
from rsqp_bench.problems.quotients import LONGEST, magnitudes, slope_errors, unseen_slopes
from rsqp_bench.problems.simulators.check import operation_errors

_NEARBY = 0.02
"""Of each variable: how far from the start the second point lies, at most."""
_EVERY_VARIABLE_UP_TO = 300
_RANDOM_DIRECTIONS = 5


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
    A simulator is checked operation by operation, and the first that is wrong is named.
    """
    if problem.black_box and problem.black_box.description.exact is None:
        return DerivativeCheck(True, 0.0, "(it is a black box, so any derivative given goes unused and unchecked)")
    if (nominal := nominal_sizes(problem)) is not None:
        return check_derivatives(
            in_nominal_units(problem), None if x is None else problem.point(x) / nominal, tolerance
        )
    random = np.random.default_rng(0)
    nearby = problem.moved(problem.x0, _NEARBY * magnitudes(problem.x0) * random.uniform(0.5, 1.0, problem.n))
    points = {"at x0": problem.x0, "near x0": nearby} if x is None else {"at x": problem.point(x)}
    if (
        is_stated_fit(problem)
        and (fit := fit_of(problem))
        and not (found := _check_fit(problem, fit, points, tolerance))
    ):
        return found
    if kind_of(problem).solves_for_states:
        return _check_simulator(problem, points, tolerance)
    is_large = problem.n > _EVERY_VARIABLE_UP_TO
    if not is_large:
        directions = {f"variable {j}": unit for j, unit in enumerate(np.eye(problem.n))}
    else:
        directions = {f"random direction {j}": random.uniform(-1, 1, problem.n) for j in range(_RANDOM_DIRECTIONS)}

    worst = (0.0, "")
    hidden = dict.fromkeys(directions)
    multipliers = random.uniform(-1, 1, problem.m)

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
            centre = values(point)
            terms = np.append(0.0, abs(jacobian) @ np.abs(point))
            for name, direction in directions.items():
                sizes = magnitudes(point) if is_large else np.maximum(1, np.abs(point))
                if not (scaled := direction * np.minimum(sizes, room / LONGEST)).any():
                    hidden.pop(name, None)
                    continue
                claimed = np.append(g @ scaled, jacobian @ scaled)
                if not (claimed.any() and np.all(np.abs(claimed) <= unseen_slopes(centre, terms))):
                    hidden.pop(name, None)
                errors = slope_errors(values, point, scaled, claimed, tolerance, terms)
                row = int(errors.argmax())
                part = f"row {row - 1} of the jacobian" if row else "the gradient"
                worst = max(worst, (float(errors[row]), f"in {part}, {name}, {place}"))
                if hessian is not None and errors[row] <= tolerance:
                    errors = slope_errors(lagrangian_gradient, point, scaled, hessian @ scaled, tolerance)
                    worst = max(
                        worst, (float(errors.max()), f"in row {errors.argmax()} of the hessian, {name}, {place}")
                    )
    unchecked = f"; but rounding hides the slopes by {next(iter(hidden))}, which needs a nominal size" if hidden else ""
    return DerivativeCheck(worst[0] <= tolerance, worst[0], worst[1] + unchecked * (worst[0] <= tolerance))


def _check_fit(problem: Problem, fit: Fit, points: dict[str, Vector], tolerance: float) -> DerivativeCheck:
    """The residuals' Jacobian, as that of the constraints of a problem with no objective."""
    zeros = np.zeros(problem.n)
    functions = lambda x: (0.0, fit.residuals(x)), lambda x: (zeros, fit.jacobian(x))
    rows = Problem(problem.name, problem.x0, fit.residuals(problem.x0).size, *functions, bounds=problem.bounds)
    found = check_derivatives(rows, points.get("at x"), tolerance)
    return replace(found, where=found.where.replace("the jacobian", "the residuals' jacobian"))


def _check_simulator(problem: Problem, points: dict[str, Vector], tolerance: float) -> DerivativeCheck:
    worst = (0.0, "")
    with np.errstate(all="ignore"):
        for place, point in points.items():
            if place == "near x0" and not np.isfinite(np.append(*problem.values(point))).all():
                continue
            for error, operation in operation_errors(problem, point, tolerance):
                if not error <= tolerance:
                    return DerivativeCheck(False, float(error), f"{operation}, {place}")
                worst = max(worst, (float(error), f"{operation}, {place}"))
    return DerivativeCheck(True, *worst)
