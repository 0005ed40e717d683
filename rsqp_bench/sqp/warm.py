"""The Hessian and the barrier `warm-start`, for a run that begins near its solution."""

from dataclasses import dataclass, field

import numpy as np

from rsqp_bench.arrays import Vector, finite, largest, norm2
from rsqp_bench.registry import register
from rsqp_bench.run import Run
from rsqp_bench.sqp.barrier.method import InteriorPoint
from rsqp_bench.sqp.barrier.settings import SETTINGS
from rsqp_bench.sqp.hessian import measured_hessian
from rsqp_bench.sqp.iterate import Iterate
from rsqp_bench.sqp.large.limited_memory import AutomaticHessian, LimitedMemory
from rsqp_bench.sqp.options import Fraction
from rsqp_bench.sqp.safeguards.hessian import DampedBfgs

_FREEDOMS = range(4, 11)
"""With fewer degrees of freedom BFGS learns B as soon, and with more the probes cost more than they save."""
_FLATTEST = 1e-4
"""Beside the largest curvature: the least that B is given in any direction."""


@register("hessian", "warm-start")
@dataclass
class WarmStart(AutomaticHessian):
    """`automatic`, but after a short first step B is measured once, by differences of gradients.

    Near a solution, most iterations only teach BFGS the curvature. A gradient costs less than such an iteration.
    """

    short: Fraction = 0.1
    """B is measured if the first step is no longer than this share of ‖x‖₂, with 4 to 10 degrees of freedom."""
    _has_decided: bool = field(default=False, init=False)

    def _for(self, here: Iterate) -> LimitedMemory | DampedBfgs:
        chosen, run = super()._for(here), here.point.run
        # The first step also gives the multipliers that W needs.
        if len(run.trace) == 1 and not self._has_decided:
            self._has_decided = True
            is_warm = _is_near_start(run, self.short)
            if is_warm and isinstance(chosen, DampedBfgs) and here.frame.degrees_of_freedom in _FREEDOMS:
                _measure(chosen, here)
        return chosen


@register("barrier", "warm-start")
@dataclass
class WarmBarrier(InteriorPoint):
    """`interior-point`, but after a short first step the barrier parameter falls a thousandfold at once.

    Near a solution, following the central path only costs iterations.
    """

    short: Fraction = 0.1
    """The parameter falls so far if the first step is no longer than this share of ‖x‖₂."""

    def parameter_in(self, run: Run, current: float, error: float) -> float:
        usual = self.parameter(current, error)
        # The usual rule lowers μ only after a step that went well.
        is_warm = len(run.trace) == 1 and usual < current and _is_near_start(run, self.short)
        return SETTINGS.steepest_decrease * current if is_warm else usual


def _is_near_start(run: Run, share: float) -> bool:
    return norm2(run.x - run.x0) <= share * norm2(run.x)


def _measure(bfgs: DampedBfgs, here: Iterate) -> None:
    if finite(measured := measured_hessian(here)):
        values, vectors = np.linalg.eigh(measured)
        curvatures: Vector = np.maximum(np.abs(values), _FLATTEST * largest(values))
        bfgs.continue_from((vectors * curvatures) @ vectors.T)
