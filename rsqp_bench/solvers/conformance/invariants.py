"""The paper's invariants, along the first iterations of a variant."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.linalg

from rsqp_bench.arrays import Vector, finite, largest, norm2
from rsqp_bench.errors import Unsuitable
from rsqp_bench.problems.problem import Problem
from rsqp_bench.run.run import Run
from rsqp_bench.sqp.iterate import Iterate, Point
from rsqp_bench.sqp.loop import iteration
from rsqp_bench.sqp.mechanisms import Backtracking, Mechanism
from rsqp_bench.sqp.merit import Merit
from rsqp_bench.sqp.method import Method
from rsqp_bench.sqp.slots.line_search import LineSearch, Move
from rsqp_bench.sqp.step import Subproblem
from rsqp_bench.sqp.traits import traits
from rsqp_bench.status import Stop

_AUDITED_ITERATIONS = 8
_MOST_REJECTIONS = 200
_CONVERGED = 1e-6
_ZERO = 1e-7
_ROUNDING = 1e-10


def broken_invariants(method: Method[Any], problem: Problem) -> Iterator[str]:
    """On a problem with equalities alone."""
    with suppress(Stop, Unsuitable):  # The runs that follow will report it.
        yield from _audited(method, problem)


def _audited(method: Method[Any], problem: Problem) -> Iterator[str]:
    audit = _Audit(method.mechanism)
    method = replace(method, mechanism=audit)
    here = method.first_iterate(
        Point(Run(problem, problem.x0.copy(), _CONVERGED, _AUDITED_ITERATIONS), problem.x0.copy())
    )
    for k in range(1, _AUDITED_ITERATIONS + 1):
        if here.sigma < _CONVERGED:
            return
        yield from _frame_faults(here)
        try:
            there, _ = iteration(method, k, here)
        finally:
            yield from audit.faults
        if (
            there.frame.transition is None
            and np.linalg.det(here.frame.null_space.T @ there.frame.null_space) < -_ROUNDING
        ):
            yield "Z flips from one iterate to the next, and no transition is given (4.5)"
        here = there


def _frame_faults(here: Iterate) -> Iterator[str]:
    point = here.point
    null_space = here.frame.null_space
    m, n = point.jacobian.shape
    if (
        null_space.shape != (n, n if here.frame.is_implicit else n - m)
        or np.linalg.matrix_rank(null_space, rtol=_ROUNDING) != n - m
    ):
        yield "Z does not have n − m independent columns"
    elif not _is_zero(point.jacobian @ null_space):
        yield "JZ is not 0"
    v = here.frame.range_step(point.c)
    if not _is_zero(point.jacobian @ v + point.c):
        yield "the range step does not solve Jv = −c"
    elif not _is_zero(np.array([point.g @ v - here.multipliers @ point.c])):
        yield "the multipliers do not match the range step: gᵀv is not λᵀc (2.11)"


def _is_zero(array: Vector) -> bool:
    return largest(array) < _ZERO


class _Audit:
    """Stands in for the mechanism, where everything that the other components chose comes together."""

    def __init__(self, mechanism: Mechanism) -> None:
        self._mechanism = mechanism
        self._rejections = 0
        self.faults: list[str] = []

    def restrict(self, subproblem: Subproblem) -> Subproblem:
        restricted = self._mechanism.restrict(subproblem)
        if norm2(restricted.residual) > norm2(subproblem.here.point.c) + _ROUNDING:
            self.faults.append("the range step raises ‖c + Jv‖ above ‖c‖")
        return restricted

    def move(self, merit: Merit, line_search: LineSearch) -> Move | None:
        if not _is_zero(merit.origin.jacobian @ (merit.step.direction - merit.subproblem.range_step)):
            self.faults.append("d − v is not in the null space of J")
        if isinstance(self._mechanism, Backtracking):  # A trust region needs neither a definite B nor descent.
            self.faults += _search_faults(merit, line_search)
        move = self._mechanism.move(merit, line_search)
        self._rejections = self._rejections + 1 if move is None else 0
        if self._rejections == _MOST_REJECTIONS:
            raise RuntimeError(f"{_MOST_REJECTIONS} steps in a row were rejected: shorten them, or raise Stall")
        if move is not None and not (move.alpha > 0 and move.point.has_values):
            self.faults.append("the line search must return α > 0 and a point with finite values")
        return move


def _search_faults(merit: Merit, line_search: LineSearch) -> Iterator[str]:
    subproblem = merit.subproblem
    frame = merit.subproblem.here.frame
    span = scipy.linalg.orth(frame.null_space, _ZERO).T if frame.is_implicit else np.eye(merit.step.null_step.size)
    inverse = np.array([span @ subproblem.solve(unit) for unit in span])
    if not finite(inverse) or np.linalg.eigvalsh(inverse + inverse.T)[0] <= 0:
        yield "B is not positive definite"
    if traits(line_search).needs_descent and not merit.slope < 0:
        yield "d is not a direction of descent for the merit function"
