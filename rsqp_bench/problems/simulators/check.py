"""A simulator's operations against differences of its values, each after those that its own check relies on."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from rsqp_bench.arrays import Vector, largest, norm2
from rsqp_bench.problems.problem import Problem
from rsqp_bench.problems.quotients import LONGEST, magnitudes, slope_errors
from rsqp_bench.problems.simulators.jacobian import EXACT
from rsqp_bench.problems.simulators.operations import FailedSolve, Linearized

_STEPS = (1e-4, 1e-6)
_LOOSE = 0.5
"""The `rtol` of a solve that starts at its own solution."""


def operation_errors(problem: Problem, x: Vector, tolerance: float) -> Iterator[tuple[float, str]]:
    """The relative error of each operation, with its name. Stop at the first that is large: the rest depend on it."""
    try:
        yield from _errors(problem, problem.derivatives(x)[1].point, tolerance)
    except FailedSolve as error:
        yield np.inf, f"where {error}"


def _errors(problem: Problem, point: Linearized, tolerance: float) -> Iterator[tuple[float, str]]:
    x = point.x
    states = problem.states
    random = np.random.default_rng(0)
    room = np.minimum(x - problem.x_box.lower, problem.x_box.upper - x)[states:] / 2
    dy = np.maximum(np.abs(x[:states]), min(largest(x[:states]) or 1.0, 1.0)) * random.uniform(0.5, 1.0, states)
    du = np.minimum(np.maximum(magnitudes(x[states:]), 0.1), room / LONGEST) * random.uniform(0.5, 1.0, room.size)
    in_states = np.append(dy, 0 * du)
    in_controls = np.append(0 * dy, du)

    def outputs(at: Vector) -> Vector:
        f, c = problem.values(at)
        return np.append(f, c[states:])

    for letter, direction in (("y", in_states), ("u", in_controls)):
        if direction.any():
            errors = slope_errors(outputs, x, direction, point.gradients @ direction, tolerance)
            yield from (
                (error, f"in row {i - 1} of h_{letter}" if i else f"in f_{letter}") for i, error in enumerate(errors)
            )

    def slopes(direction: Vector) -> list[Vector]:
        ahead, behind = ([problem.values(x + sign * step * direction)[1] for step in _STEPS] for sign in (1, -1))
        return [(a - b)[:states] / (2 * step) for a, b, step in zip(ahead, behind, _STEPS, strict=True)]

    by_controls = point.apply("control", du)
    by_states = slopes(in_states)
    yield _beyond_scatter(slopes(in_controls), by_controls), "in control"
    solutions = [point.apply("solve", b, EXACT, None) for b in by_states]
    yield _beyond_scatter(solutions, dy), "in solve"
    again = point.apply("solve", by_states[0], _LOOSE, solutions[0].copy())
    yield _difference(again, solutions[0]), "in solve, when it is given a guess"
    if point.has_adjoint:
        w = random.uniform(0.5, 1.0, states)
        terms = w * by_controls, point.apply("control_transposed", w) * du
        yield _sums_differ(*terms), "in control_transposed"
        adjoint = point.apply("solve_transposed", w, EXACT, None)
        b = by_states[0] * random.uniform(0.5, 1.0, states)
        yield _sums_differ(adjoint * b, w * point.apply("solve", b, EXACT, None)), "in solve_transposed"
        again = point.apply("solve_transposed", w, _LOOSE, adjoint.copy())
        yield _difference(again, adjoint), "in solve_transposed, when it is given a guess"


def _difference(first: Any, second: Any) -> float:
    return norm2(first - second) / (max(norm2(first), norm2(second)) or 1.0)


def _beyond_scatter(measured: list[Vector], claimed: Vector) -> float:
    """The error at the better step, less what the two steps differ by."""
    return max(min(_difference(each, claimed) for each in measured) - _difference(*measured), 0.0)


def _sums_differ(first: Vector, second: Vector) -> float:
    """Of two inner products that an operator and its transpose must make equal."""
    return float(abs(first.sum() - second.sum()) / (max(abs(first.sum()), norm2(first), norm2(second)) or 1.0))
