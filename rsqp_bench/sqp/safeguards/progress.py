"""Signs, over many iterations, that a run is going nowhere or going to infinity."""

import math
from collections import deque

import numpy as np

from rsqp_bench.arrays import finite, largest
from rsqp_bench.judging.evidence import Evidence
from rsqp_bench.problems.noise import rounding_in_f
from rsqp_bench.problems.nominal import units_of
from rsqp_bench.problems.probes import Guarded
from rsqp_bench.run.run import Run
from rsqp_bench.sqp.iterate import Iterate
from rsqp_bench.sqp.safeguards.recovery import Recovery
from rsqp_bench.sqp.step import Stall
from rsqp_bench.sqp.traits import traits
from rsqp_bench.status import Status, Stop

_FAR_FROM_FEASIBLE = 1e-4
_LEVEL = 1.2
_FROZEN = 5
"""A plateau need not be waited out when so many violations in a row agree."""
_UNCHANGED = 1e-7
"""Violations agree when they differ by less than this share."""
_REFUSALS = 3
_FAR = 1e10
_BEYOND = 1e3
"""A variable must also be so many times as large as every bound and limit, since those may yet stop it."""
_STANDS_FOR_INFINITY = 1e19
_FURTHER = 1e6
_CLEARLY_INSIDE = 1e-3
"""Of its terms: an inequality with more room than this has not yet had its say."""
_DEEP = 10.0
"""Times the first f: until f has fallen so far, a huge variable may only have a huge unit."""
_NEARLY_FEASIBLE = 1e-2
_LOST = 0.01
"""Of f: a rounding error that leaves its fall in doubt."""
_RUNAWAY_STEPS = 8
_UNBOUNDED_OBJECTIVE = -1e20


class Progress:
    """Watches the iterates since the start, or since the last restart."""

    def __init__(self, first: Iterate, recovery: Recovery) -> None:
        self._patience = recovery.patience
        self._window = traits(recovery).plateau
        self._level = math.inf
        self._flat = 0
        self._recent = deque[float](maxlen=_FROZEN)
        self._runaway = Runaway(first.point.evidence, first.point.run)
        self._marks = (math.inf,) * 3
        self._idle = 0
        self._refusals = 0

    def doubts_its_differences(self, here: Iterate) -> bool:
        """True once, when they have said several times that the run is over, and the judge has not agreed."""
        if self._window is None or not (here.point.run.noise.spoils_derivatives and here.is_worth_judging):
            return False
        self._refusals += 1
        return self._refusals == _REFUSALS

    def check(self, here: Iterate) -> None:
        """Raise `Stall` or `Stop` if the run should not go on as it is."""
        self._runaway.check(here.point.evidence)
        self._check_plateau(here.point.evidence.infeasibility)
        f, infeasibility, stationarity = self._marks
        point = here.point.evidence
        if (
            point.f < f - 1e-6 * abs(point.f)
            or point.infeasibility < 0.99 * infeasibility
            or here.stationarity < 0.9 * stationarity
        ):
            self._marks = (point.f, point.infeasibility, here.stationarity)
            self._idle = 0
        elif (idle := self._idle + 1) < self._patience:
            self._idle = idle
        else:
            raise Stall(f"no progress in {self._patience} iterations")

    def _check_plateau(self, infeasibility: float) -> None:
        """Near a local minimum of infeasibility, f can creep for ever and hide the stall."""
        if infeasibility > _FAR_FROM_FEASIBLE and 1 / _LEVEL < infeasibility / self._level < _LEVEL:
            self._flat += 1
        else:
            self._level = infeasibility or math.inf
            self._flat = 0
        self._recent.append(infeasibility)
        is_frozen = self._flat >= _FROZEN and max(self._recent) - min(self._recent) <= _UNCHANGED * infeasibility
        if self._window is not None and (self._flat >= self._window or is_frozen):
            raise Stall(f"the infeasibility has stayed near {self._level:.2g} for {self._flat} iterations")


class Runaway:
    """Watches for an f that falls without bound."""

    def __init__(self, first: Evidence, run: Run) -> None:
        self._run = run
        self._last = first
        limits = np.abs(np.concatenate([*run.problem.x_box, *run.problem.c_box]))
        self._far = max(_FAR * max(1.0, largest(run.x0)), _BEYOND * largest(limits[limits < _STANDS_FOR_INFINITY]))
        self._is_boxed = finite(np.concatenate(run.problem.x_box))
        self._deep = first.f - _DEEP * max(1.0, abs(first.f))
        self._runaway = 0

    def check(self, point: Evidence) -> None:
        """Raise `Stop` if the problem is unbounded."""
        size = largest(point.x)
        is_fleeing = point.f < self._last.f and size > 1.1 * largest(self._last.x)
        self._last = point
        self._runaway = self._runaway + 1 if is_fleeing else 0
        has_fled = size > self._far and self._runaway >= _RUNAWAY_STEPS and point.f < self._deep
        is_deep = point.f < min(_UNBOUNDED_OBJECTIVE, self._deep) and not self._is_boxed
        is_gone = (is_deep and size > self._far) or ((is_deep or has_fled) and not self._turns_further_out(point, size))
        if not is_gone:
            return
        # So far out, c can be small only beside the terms that it is made of.
        allowed = _NEARLY_FEASIBLE * (1 + point.operator.terms(np.abs(point.x)))
        if np.all(point.problem.c_box.violations(point.c) <= allowed):
            self._check_digits(point)
            size = largest(units_of(point.problem) * point.x)
            raise Stop(Status.UNBOUNDED, f"f falls without bound: {point.f:.3g} with a variable as large as {size:.3g}")

    def _check_digits(self, point: Evidence) -> None:
        """Far along a level direction, rounding alone can make f hugely negative."""
        run = self._run
        with run.paused():
            rounding = rounding_in_f(Guarded(run.uncharged).many_values, run.problem.x_box, point.x)
        if rounding > _LOST * abs(point.f):
            raise Stall("the variables have run so far that f has lost its digits; give them bounds or nominal sizes")

    def _turns_further_out(self, point: Evidence, size: float) -> bool:
        """Whether, much further along the line from the start, f is back above its value or a new limit is passed."""
        run = self._run
        limits = run.problem.c_box
        further = max(_FURTHER, -_UNBOUNDED_OBJECTIVE / abs(point.f), _BEYOND * self._far / (size or 1.0))
        x = run.problem.moved(point.x, further * (point.x - run.x0))
        with run.paused():
            f, c = Guarded(run.uncharged).values(x)
        is_inside = np.minimum(*point.distances)[run.n :] > _CLEARLY_INSIDE * point.operator.terms(np.abs(point.x))
        violations = limits.violations(c)
        is_passed = is_inside & (violations > 0)
        if run.kind.gives_matrix:
            # The line soon leaves a curved constraint. It leaves a straight one when a bound has stopped a variable.
            margins = _CLEARLY_INSIDE * point.operator.terms(np.abs(x))
            is_straight = np.abs(c - point.c - point.operator.times(x - point.x)) <= margins
            is_stopped = x != point.x + further * (point.x - run.x0)
            is_passed |= is_straight & (violations > margins) & (point.operator.terms(1.0 * is_stopped) > 0)
        return point.f < f < math.inf or bool(is_passed.any())
