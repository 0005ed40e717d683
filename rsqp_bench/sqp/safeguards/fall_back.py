"""A recommended solver never ends at a point that is worse than a feasible one that it has seen."""

from collections.abc import Callable
from typing import NoReturn

import numpy as np

from rsqp_bench.arrays import Vector, equal
from rsqp_bench.judging import settings
from rsqp_bench.problems.noise import rounding_in_f
from rsqp_bench.problems.probes import Guarded
from rsqp_bench.problems.typical import sizes_at
from rsqp_bench.run.incumbent import Incumbent
from rsqp_bench.run.run import Run
from rsqp_bench.sqp.iterate import Point
from rsqp_bench.status import Status, Stop

_CAUTION = (1.0, 1e-2, 1e-4)
"""For each attempt, the share of its usual first barrier parameter and push. A bold one can leave a good basin."""
_SAME_PLACE = 0.01
"""Of the variables' sizes: a solution this near the best point is that point, to the accuracy of the test."""
_NOISE_IN_A_MINIMUM = 6.0
"""The least of many noisy values is too low by up to so many times the noise."""


def with_fall_back(run: Run, solve_from: Callable[[Vector], NoReturn]) -> NoReturn:
    """Solve, and go on from the best point if that ends at a worse solution."""
    best = run.keep_best_point()
    x = run.x0
    first = run.caution
    for caution in _CAUTION:
        if caution < _CAUTION[0]:
            run.begin_again(min(caution, first))
        try:
            solve_from(x)
        except Stop as stop:
            if run.is_interrupted or stop.status is Status.UNBOUNDED or not _is_better(run, best, stop):
                raise
            assert best.x is not None
            x = best.x
            if stop.status is not Status.CONVERGED:
                status = Status.STALLED if stop.status is Status.INFEASIBLE else stop.status
                raise Stop(status, f"{stop.message}; this is the best feasible point that was seen", x) from None
            if _is_clean_solution_at_start(run, x):
                run.offer(run.fitted(Point(run, x).evidence))
            if len(run.trace) >= run.max_iterations:
                break
    raise Stop(Status.STALLED, "the only solutions that were found are worse than this feasible point", x)


def _is_clean_solution_at_start(run: Run, x: Vector) -> bool:
    """A barrier leaves a start that is on its bounds, and can never quite come back to it."""
    if not (equal(x, run.x0) and run.starts_nearly_solved):
        return False
    verdict = run.verdict(x)
    return verdict.solved and not verdict.caveats


def _is_better(run: Run, best: Incumbent, stop: Stop) -> bool:
    """Whether the best point beats the one at which the run would end."""
    if best.x is None:
        return False
    if stop.status is Status.INFEASIBLE:
        return True
    x = run.x if stop.x is None else np.asarray(stop.x)
    f = run.objective_at(x)
    noise = 0.0 if run.noise.amounts is None else _NOISE_IN_A_MINIMUM * run.noise.amounts[0]
    variation = abs(best.first_f - best.f)
    is_near = np.all(np.abs(x - best.x) <= _SAME_PLACE * sizes_at(x, run.typical_sizes))
    if is_near and stop.status is Status.CONVERGED and not best.clearly_beats(f):
        return False
    # The test may pass an error of tol·variation. A point that has not passed it has no such excuse.
    excused = variation if stop.status is Status.CONVERGED else min(variation, 1.0)
    margin = run.tolerance * (settings.RELATIVE * abs(best.f) + excused)
    margin += min(noise, settings.LOUDEST * max(variation, abs(best.f)))
    if f <= best.f + margin:
        return False
    if stop.status is not Status.CONVERGED or not run.kind.gives_derivatives:
        return True
    # Far along a level direction, f can be lower than any solution's by rounding alone.
    with run.paused():
        rounding = rounding_in_f(Guarded(run.uncharged).many_values, run.problem.x_box, best.x)
    return not f <= best.f + margin + _NOISE_IN_A_MINIMUM * np.nan_to_num(rounding)
