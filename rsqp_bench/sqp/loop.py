"""Algorithm I of Biegler (1997), with each choice left to a component."""

from collections.abc import Callable
from itertools import count
from typing import Any, NoReturn

import numpy as np

from rsqp_bench.arrays import Vector
from rsqp_bench.run.run import Run
from rsqp_bench.run.trace import TraceRow
from rsqp_bench.sqp.iterate import Iterate, Point
from rsqp_bench.sqp.merit import Merit
from rsqp_bench.sqp.method import Method
from rsqp_bench.sqp.safeguards.fall_back import with_fall_back
from rsqp_bench.sqp.safeguards.progress import Progress
from rsqp_bench.sqp.safeguards.recovery import Recovery
from rsqp_bench.sqp.simulators.method import SimulatorMethod
from rsqp_bench.sqp.slots.line_search import Move
from rsqp_bench.sqp.step import Stall
from rsqp_bench.sqp.traits import traits
from rsqp_bench.sqp.warm.newton import ActiveSetNewton, try_whole_steps
from rsqp_bench.status import Status, Stop


def iteration(method: Method[Any], k: int, here: Iterate) -> tuple[Iterate, dict[str, Any]]:
    """One pass through Algorithm I; the comments give its step numbers. Returns x₊ and how it was reached."""
    # 3
    whole = method.subproblem(k, here)
    move = None
    while move is None:  # A line search passes once. A trust region may reject the step.
        subproblem = method.mechanism.restrict(whole)
        step = method.correction.step(subproblem)  # 4–7
        # Step 11 is moved up, so that it holds at k = 1 too.
        weight = max(method.penalty.weight(subproblem, step), subproblem.least_weight(step))  # 11
        move = method.mechanism.move(Merit(subproblem, step, weight), method.line_search)  # 8, 9
    point, alpha, on_path = move
    there = method.next_iterate(subproblem, Move(point, alpha))  # 10
    has_pair = on_path and step.null_step.any()
    secant = method.correction.secant(subproblem, step, alpha, there) if has_pair else None  # 12
    is_allowed = method.update.allows(subproblem, step)  # 13
    updated = secant is not None and is_allowed and method.hessian.update(*secant)

    method.trust.adapt(subproblem, step, alpha)
    if there.frame.transition is not None:
        method.hessian.carry_over(there.frame.transition)
    return there, {
        "alpha": float(alpha),
        "penalty": float(weight),
        "damping": step.damping,
        "region": subproblem.region(step.null_step),
        "probed": step.probed,
        "updated": bool(updated),
    }


def minimise(run: Run, components: Callable[[], Method[Any]]) -> NoReturn:
    """Iterate until something raises `Stop`; the run then holds the last iterate."""

    def new_method() -> Method[Any]:
        method = components()
        if run.kind.solves_for_states:
            return SimulatorMethod(**method.components)
        return method.barrier.wrap(method) if run.problem.is_general else method

    def solve_from(x: Vector) -> NoReturn:
        method = unused.pop() if unused else new_method()
        try:
            _iterate(method, method.first_iterate(Point(run, x)), new_method)  # 2
        except np.linalg.LinAlgError as error:
            if error is run.model_error:
                raise
            raise Stop(Status.SINGULAR, str(error)) from error

    first = new_method()  # 1
    unused = [first]
    first.require_memory(run)
    if run.problem.is_general and not run.kind.solves_for_states:
        run.observe_start()
    if traits(first.recovery).falls_back:
        with_fall_back(run, solve_from)
    solve_from(run.x0)


def _iterate(method: Method[Any], here: Iterate, new_method: Callable[[], Method[Any]]) -> NoReturn:
    run = here.point.run
    recovery = method.recovery
    progress = Progress(here, recovery)
    counter = count(1)
    try:
        while True:  # 14
            restart = _stop_if_done(here, recovery)
            try:
                if restart is None:
                    if progress.doubts_its_differences(here):
                        here = _with_better_differences(here) or here
                    progress.check(here)
                    here, how = iteration(method, next(counter), method.prepared(here))
            except Stall as stall:
                _offer_stall(here)
                if (changed := _with_better_differences(here) or method.after_stall(here)) is not None:
                    here = changed
                    progress = Progress(changed, recovery)
                    continue
                _try_without_barrier(method, here)
                restart = recovery.restart(here, stall)
            if restart is not None:
                method = new_method()
                here = method.first_iterate(restart)
                how = {"restarted": True}
                progress = Progress(here, recovery)
                counter = count(1)
            seen = here.point.evidence
            measures = seen.f, seen.infeasibility, here.stationarity
            run.record(seen.x, TraceRow(len(run.trace) + 1, *measures, **how, barrier=here.point.barrier))
    except Stop as stop:
        raise recovery.conclude(here, stop) from None


def _offer_stall(here: Iterate) -> None:
    """Rounding or noise may hide that this is a solution from the iteration's own measure.

    So may a long step that lands on a simulator's solution, since only a short one prompts that test.
    """
    run = here.point.run
    if run.kind.solves_for_states or here.point.evidence.is_feasible(run.tolerance):
        run.offer(here.point.evidence)


def _try_without_barrier(method: Method[Any], here: Iterate) -> None:
    """For a variant that has Newton's method on the active set."""
    run = here.point.run
    if isinstance(method.warm_start, ActiveSetNewton) and here.point.barrier is not None and run.kind.gives_derivatives:
        try_whole_steps(run, here.evidence, traits(method.hessian).needs_hessian)


def _with_better_differences(here: Iterate) -> Iterate | None:
    """Steps that suited another point can give a wrong gradient here, and so a false stall."""
    point = here.point
    if point.run.kind.gives_derivatives:
        return None
    if point.run.noise.measure(point.evidence.x):
        again = point.moved(np.zeros(point.x.size))
        return here.continued(again) if again.has_derivatives else None
    return None


def _stop_if_done(here: Iterate, recovery: Recovery) -> Point | None:
    """Raise `Stop` at a solution or at the limit. At a saddle that must be left, return a point below it."""
    run = here.point.run
    seen = here.point.evidence
    # The iteration's own measure only says when to ask the judge: near a singular J the two can differ.
    if here.is_worth_judging:
        run.offer(here.evidence)
        escape = traits(recovery).escape
        if escape is not None and len(run.trace) < run.max_iterations and run.must_leave_saddle():
            below = escape(here)
            if below is not None:
                return below
    run.stop_if_done(seen.infeasibility, None)
    return None
