"""Algorithm I of Biegler (1997), with each choice left to a component."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property
from itertools import count
from typing import Any, NoReturn

import numpy as np

from rsqp_bench.arrays import Vector, norm1, norm2
from rsqp_bench.run import Run, TraceRow
from rsqp_bench.sqp.correction import Correction
from rsqp_bench.sqp.hessian import Hessian
from rsqp_bench.sqp.iterate import Basis, Iterate, Point
from rsqp_bench.sqp.line_search import LineSearch
from rsqp_bench.sqp.merit import Merit
from rsqp_bench.sqp.penalty import Penalty
from rsqp_bench.sqp.safeguards.progress import Progress
from rsqp_bench.sqp.safeguards.recovery import Recovery
from rsqp_bench.sqp.safeguards.scaling import Scaling
from rsqp_bench.sqp.safeguards.trust import Trust
from rsqp_bench.sqp.safeguards.units import BasisInUnits
from rsqp_bench.sqp.step import Stall, Subproblem, Thresholds
from rsqp_bench.sqp.traits import traits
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
    trust: Trust
    scaling: Scaling
    recovery: Recovery

    def __post_init__(self) -> None:
        components = {field.name: getattr(self, field.name) for field in fields(self)}
        for component in components.values():
            if meet := traits(component).meet:
                meet(components)

    def require_memory(self, run: Run, m: int, n: int) -> None:
        """Decline at once a problem whose dense Z or B cannot fit."""
        freedom = max(n - m, 1)
        if not traits(self.basis).is_implicit_for(m, n):
            run.require_memory(8 * freedom * (n + freedom), f"a dense basis for n − m = {freedom:,} degrees of freedom")
        elif not traits(self.hessian).supports_implicit:
            run.require_memory(6 * n * n, f"a dense Hessian on an implicit basis, with n = {n:,},")

    @cached_property
    def _norm(self) -> Callable[[Vector], float]:
        return norm2 if traits(self.penalty).norm == 2 else norm1

    def first_iterate(self, point: Point) -> Iterate:
        """Step 2: evaluate and factor at a starting point."""
        scales, units = self.scaling.scales(point), traits(self.scaling).variable_units(point)
        basis = self.basis if units is None else BasisInUnits(self.basis, units)
        return Iterate(point.with_scales(scales), basis)

    def subproblem(self, k: int, here: Iterate) -> Subproblem:
        """Step 3: the range step, with all that a correction needs to choose the null step."""
        return Subproblem(
            k=k,
            here=here,
            range_step=self.trust.range_step(here),
            solve=lambda vector: here.frame.restricted(self.hessian.solve(here, vector)),
            thresholds=self.thresholds,
            rho=self.penalty.rho,
            norm=self._norm,
            null_step_limit=self.trust.null_step_limit(here),
        )


def iteration(method: Method, k: int, here: Iterate) -> tuple[Iterate, dict[str, Any]]:
    """One pass through Algorithm I; the comments give its step numbers. Returns x₊ and how it was reached."""
    subproblem = method.subproblem(k, here)  # 3
    step = method.correction.step(subproblem)  # 4–7
    weight = method.penalty.weight(subproblem, step)  # 11, moved up so that it holds at k = 1 too
    point, alpha, on_path = method.line_search.search(Merit(subproblem, step, weight))  # 8, 9
    there = here.continued(point)  # 10
    secant = method.correction.secant(subproblem, step, alpha, there) if on_path else None  # 12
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


def minimise(run: Run, new_method: Callable[[], Method]) -> NoReturn:
    """Iterate until something raises `Stop`; the run then holds the last iterate."""
    new_method().require_memory(run, run.m, run.n)
    point = Point(run, run.x0)
    if not (point.has_values and point.has_derivatives):
        raise Stop(Status.EVALUATION_ERROR, "the problem is not finite at the starting point")
    try:
        _iterate(point, new_method)
    except np.linalg.LinAlgError as error:
        if error is run.model_error:
            raise
        raise Stop(Status.SINGULAR, str(error)) from error


def _iterate(start: Point, new_method: Callable[[], Method]) -> NoReturn:
    run, method = start.run, new_method()  # 1
    here = method.first_iterate(start)  # 2
    recovery = method.recovery
    progress, counter = Progress(here, recovery.patience), count(1)
    try:
        while True:  # 14
            restart = _stop_if_done(here, recovery)
            try:
                if restart is None:
                    progress.check(here)
                    here, how = iteration(method, next(counter), here)
            except Stall as stall:
                restart = recovery.restart(here, stall)
            if restart is not None:
                method = new_method()
                here, how = method.first_iterate(restart), {}
                progress, counter = Progress(here, recovery.patience), count(1)
            measures = here.point.f, here.point.infeasibility, here.stationarity
            run.record(here.point.x, TraceRow(len(run.trace) + 1, *measures, **how))
    except Stop as stop:
        raise recovery.conclude(here, stop) from None


def _stop_if_done(here: Iterate, recovery: Recovery) -> Point | None:
    """Raise `Stop` at a solution or at the limit. At a saddle that must be left, return a point below it."""
    point, run = here.point, here.point.run
    # The iteration's own measure only says when to ask the judge: near a singular J the two can differ.
    if max(point.infeasibility, here.stationarity) <= run.tolerance and run.passes(point.evidence):
        escape = traits(recovery).escape if run.require_minimum and len(run.trace) < run.max_iterations else None
        if escape is not None and (below := escape(here)) is not None:
            return below
        raise Stop(Status.CONVERGED, "the optimality test is met")
    run.stop_if_done(point.infeasibility, None)
    return None
