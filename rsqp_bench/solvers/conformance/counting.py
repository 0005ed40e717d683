"""The search for calls to the model that a run does not count."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from rsqp_bench.arrays import Vector
from rsqp_bench.problems.kind import kind_of
from rsqp_bench.problems.problem import Problem
from rsqp_bench.run.run import Run
from rsqp_bench.run.start import Start

_MOST_PREPARATION = 4
"""Calls that a solver may make with its clock stopped, as a compiled one does to learn the patterns of J and W."""


class WatchedRun(Run):
    """Its `problem` and `uncharged` note every call, and the run itself evaluates through neither."""

    def __init__(self, problem: Problem, tolerance: float, max_iterations: int, start: Start | None = None) -> None:
        x0 = problem.x0.copy() if start is None else problem.x_box.nearest(start.x)
        super().__init__(problem, x0, tolerance, max_iterations, start=start)
        self._calls_while_paused = 0
        self._calls_while_running = 0
        if kind_of(problem).gives_derivatives:  # A black box counts its simulations, whoever asks for them.
            watched = replace(
                problem, _values=self._noting(problem.values), _derivatives=self._noting(problem.derivatives)
            )
            self.problem = (
                watched.with_hessian(lambda: self._noting(problem.hessian)) if problem.has_hessian else watched
            )

    @property
    def uncharged(self) -> Problem:
        self._calls_while_running += not self._clock.is_paused  # No solver has any use for it.
        return self.problem

    @property
    def uncounted_calls(self) -> int:
        """Beyond what a solver may need to set itself up."""
        return self._calls_while_running + max(self._calls_while_paused - _MOST_PREPARATION, 0)

    def _noting(self, function: Callable[..., Any]) -> Callable[..., Any]:
        def noted(x: Vector, *rest: Any) -> Any:
            if self._clock.is_paused:
                self._calls_while_paused += 1
            else:
                self._calls_while_running += 1
            return function(x, *rest)

        return noted
