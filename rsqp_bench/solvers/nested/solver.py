"""The solver `nested`: converge a simulator's states at every trial, and give its controls to another solver."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from rsqp_bench.arrays import equal
from rsqp_bench.errors import Unsuitable
from rsqp_bench.judging import settings
from rsqp_bench.peers.least_squares import LeastSquares
from rsqp_bench.registry import register
from rsqp_bench.run.run import Run
from rsqp_bench.run.schedules.base import Schedule
from rsqp_bench.run.solver import Outcome
from rsqp_bench.solvers.cookbook import Cookbook
from rsqp_bench.solvers.nested.reduced import Reduced
from rsqp_bench.solvers.recipes import Recipe
from rsqp_bench.sqp.iterate import Point
from rsqp_bench.sqp.options import Fraction
from rsqp_bench.sqp.slots.gauss_newton import GaussNewton
from rsqp_bench.status import Status, Stop

_OUTER_TOLERANCE = 1e-3
"""Of the run's: the outer solver must not stop before the simulator's test is met."""


@register("solver", "nested")
@dataclass(frozen=True)
class Nested:
    """For simulators: Newton's method converges the states from the last solution, and `outer` moves the controls."""

    outer: str | dict[str, Any] = "reversed-robust"
    """Any variant or peer that needs only first derivatives. The default takes the fewest linearizations."""
    reuse: bool = True
    """Whether Newton's method keeps old factors while they converge fast. That trades linearizations for solves."""
    accuracy: Fraction = 1e-10
    """The states are converged until a Newton step is this share of their length."""
    supports_simulators: ClassVar[bool] = True
    inner_option: ClassVar[str] = "outer"

    def __post_init__(self) -> None:
        self.outer_recipe()

    def outer_recipe(self) -> Recipe:
        """Resolving it checks it."""
        return Cookbook().resolve(self.outer)

    def solve(self, run: Run) -> Outcome:
        if not run.kind.solves_for_states:
            raise Unsuitable("the solver is for simulators")
        reduced = Reduced(run, self.reuse, self.accuracy, _uses_residuals(self.outer_recipe()))
        problem = reduced.as_problem()
        if problem.x_box.is_fixed.all():
            reduced.observe(problem.x0)
            run.offer(Point(run, run.x).evidence)
            return Outcome(run.x, Status.STALLED, "the bounds fix every control, and their steady state is no solution")
        tolerance = _OUTER_TOLERANCE * run.tolerance
        # The outer solver's run has no test of its own: each of its iterates goes to the simulator's run.
        outer = Run(
            problem, problem.x0.copy(), tolerance, run.max_iterations, callback=reduced.observe, schedule=Schedule
        )
        try:
            outcome = self.outer_recipe().solve(outer)
        except Stop as stop:
            if stop.x is not None and np.size(stop.x) == run.n:  # It comes from the simulator's run.
                raise
            outcome = Outcome(outer.x if stop.x is None else stop.x, stop.status, stop.message)
        x = run.x if equal(np.asarray(outcome.x), outer.x) else reduced.whole(np.asarray(outcome.x))
        best = reduced.best
        f = run.objective_at(x)
        if best.x is not None and outcome.status is Status.CONVERGED and best.clearly_beats(f):
            return Outcome(
                best.x, Status.STALLED, "the only solutions that were found are worse than this feasible point"
            )
        margin = run.tolerance * (settings.RELATIVE * abs(best.f) + min(abs(best.first_f - best.f), 1.0))
        if best.x is not None and outcome.status is not Status.CONVERGED and f > best.f + margin:
            status = Status.STALLED if outcome.status is Status.INFEASIBLE else outcome.status
            return Outcome(best.x, status, f"{outcome.message}; this is the best steady state seen")
        return Outcome(x, outcome.status, outcome.message)


def _uses_residuals(recipe: Recipe) -> bool:
    return any(choice.factory in (LeastSquares, GaussNewton) for choice in recipe.choices.values())
