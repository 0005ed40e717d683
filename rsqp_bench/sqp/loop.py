"""Algorithm I of Biegler (1997), with each choice left to a component."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import count
from typing import Any, NoReturn

import numpy as np

from rsqp_bench.run import Run, TraceRow
from rsqp_bench.sqp.correction import Correction
from rsqp_bench.sqp.hessian import Hessian
from rsqp_bench.sqp.iterate import Basis, Iterate, Point
from rsqp_bench.sqp.line_search import LineSearch
from rsqp_bench.sqp.merit import Merit
from rsqp_bench.sqp.penalty import Penalty
from rsqp_bench.sqp.progress import Progress
from rsqp_bench.sqp.range_step import RangeStep
from rsqp_bench.sqp.recovery import Recovery
from rsqp_bench.sqp.step import Stall, Subproblem, Thresholds
from rsqp_bench.sqp.update import UpdateCriterion
from rsqp_bench.status import Status, Stop


@dataclass(frozen=True)
class Method:
    """One component for each slot. Components hold the state of one run, so each run gets its own."""

    basis: Basis
    correction: Correction
    update: UpdateCriterion
    penalty: Penalty
    line_search: LineSearch
    hessian: Hessian
    thresholds: Thresholds
    range_step: RangeStep
    recovery: Recovery


def iteration(method: Method, k: int, here: Iterate) -> tuple[Iterate, dict[str, Any]]:
    """One pass through Algorithm I; the comments give its step numbers. Returns x₊ and how it was reached."""
    range_step = method.range_step.step(here)  # 3
    solve = partial(method.hessian.solve, here)
    subproblem = Subproblem(k, here, range_step, solve, method.thresholds, method.penalty.rho)
    step = method.correction.step(subproblem)  # 4–7
    weight = method.penalty.weight(subproblem, step)  # 11, moved up so that it holds at k = 1 too
    move = method.line_search.search(Merit(subproblem, step, weight))  # 8, 9
    there = here.continued(move.point)  # 10
    secant = method.correction.secant(subproblem, step, move.alpha, there) if move.on_path else None  # 12
    updated = secant is not None and method.update.allows(subproblem, step) and method.hessian.update(*secant)  # 13
    if there.frame.transition is not None:
        method.hessian.carry_over(there.frame.transition)
    return there, {
        "alpha": float(move.alpha),
        "penalty": float(np.max(weight, initial=0.0)),
        "damping": step.damping,
        "region": subproblem.region(step.null_step),
        "probed": step.probed,
        "updated": bool(updated),
    }


def minimise(run: Run, new_method: Callable[[], Method]) -> NoReturn:
    """Iterate until something raises `Stop`; the run then holds the last iterate."""
    freedom = max(run.n - run.m, 1)
    run.require_memory(8 * freedom * (run.n + freedom), f"a dense basis for n − m = {freedom:,} degrees of freedom")
    point = Point(run, run.x0)
    if not (point.has_values and point.has_derivatives):
        raise Stop(Status.EVALUATION_ERROR, "the problem is not finite at the starting point")
    try:
        _iterate(point, new_method)
    except np.linalg.LinAlgError as error:
        raise Stop(Status.SINGULAR, str(error)) from error


def _iterate(start: Point, new_method: Callable[[], Method]) -> NoReturn:
    run, method = start.run, new_method()  # 1
    here = Iterate(start, method.basis)  # 2
    recovery, progress, counter = method.recovery, Progress(here), count(1)
    while True:  # 14
        run.stop_if_done(here.point.infeasibility, here.stationarity)
        try:
            progress.check(here)
            here, how = iteration(method, next(counter), here)
        except Stall as stall:
            method = new_method()
            here, how = Iterate(recovery.restart(here, stall), method.basis), {}
            progress, counter = Progress(here), count(1)
        point = here.point
        run.record(point.x, TraceRow(len(run.trace) + 1, point.f, point.infeasibility, here.stationarity, **how))
