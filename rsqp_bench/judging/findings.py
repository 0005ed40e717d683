"""What the test finds at a point, and the verdict that users see."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rsqp_bench.arrays import Vector
from rsqp_bench.judging.evidence import Evidence
from rsqp_bench.judging.hints import Hints
from rsqp_bench.judging.reference import Reference

SADDLE = "saddle"
DEGENERATE = "degenerate"
NOISY = "noisy"
PLATEAU = "plateau"
MEANINGS = {
    SADDLE: "the objective improves along a feasible arc from here, so this is not a local optimum",
    DEGENERATE: "the multipliers are huge beside the gradient, so the constraints are nearly dependent here",
    PLATEAU: "some variable has lost its effect here, so the solution is not unique and a better one may lie beyond",
    NOISY: "the model's noise hides the tolerance, so the verdict holds only to the accuracy that it states",
}
NOT_TESTED = 0
"""In place of a condition's number: the model is not finite, or the test could not be completed."""


@dataclass(frozen=True)
class Verdict:
    """The harness's own measurements at a point. One that cannot be made is NaN, or None."""

    solved: bool
    """Whether the point passes the common test."""
    objective: float = math.nan
    """f, in the model's own sense."""
    infeasibility: float = math.nan
    """The largest violation of a constraint or a bound."""
    stationarity: float = math.nan
    """The largest entry of g + Jᵀλ, over the size of g in its part of the problem if that is above 1."""
    stationarity_limit: float = math.nan
    """What `stationarity` had to reach: the tolerance, or less where gradients are typically small."""
    caveats: tuple[str, ...] = ()
    """Of a point that passes the first-order test: any of `saddle`, `degenerate`, `plateau` and `noisy`."""
    multipliers: Vector | None = field(default=None, repr=False, compare=False)
    """λ, one for each constraint, with L = f + λᵀc: at most 0 at a lower bound, and at least 0 at an upper one."""
    bound_multipliers: Vector | None = field(default=None, repr=False, compare=False)
    """z, one for each variable, with ∇f + Jᵀλ + z = 0. It is NaN for a fixed variable that has no finite slope."""
    reason: str = ""
    """Why the point is not solved: the first condition that it fails, and where, by the model's own names."""
    gradient: Vector | None = field(default=None, repr=False, compare=False)
    """∇f, for the f that is minimised. It is NaN for a fixed variable that has no finite slope."""
    accuracy: float | None = None
    """With the caveat `noisy`: the tolerance that the noise allowed, in place of the one that was asked for."""
    hints: Hints | None = field(default=None, repr=False, compare=False, kw_only=True)
    """What the judge was lent. With them, `judge` repeats this verdict."""


NOT_FINITE = Verdict(False, reason="the point is not finite")


class Fault(NamedTuple):
    """The first condition that a point fails, and a sentence that says where."""

    condition: int
    text: str

    @classmethod
    def of(cls, condition: int, what: str) -> "Fault":
        """Of one of the five conditions."""
        return cls(condition, f"condition {condition} fails: {what}")

    @classmethod
    def of_breakdown(cls, error: np.linalg.LinAlgError) -> "Fault":
        """A test that cannot be completed is not passed."""
        return cls(
            NOT_TESTED, f"the test could not be completed, so it is not known whether this is a solution: {error}"
        )


class Measures(NamedTuple):
    """The members of a `Verdict` that each form of the test measures in its own way."""

    stationarity: float
    stationarity_limit: float
    multipliers: Vector | None
    bound_multipliers: Vector | None
    gradient: Vector


@dataclass(frozen=True, eq=False)
class Finding:
    """What the test found at one point. Each form of the test has a subclass."""

    reference: Reference
    point: Evidence
    """With the multipliers that it was judged by."""
    hints: Hints
    fault: Fault | None
    is_on_plateau: bool = field(default=False, kw_only=True)

    @property
    def passes(self) -> bool:
        """Whether all the conditions hold."""
        return self.fault is None

    def is_solved(self, require_minimum: bool) -> bool:
        """Whether the point passes, and is known to be no saddle if a minimum is required."""
        return self.passes and not (require_minimum and self._reason(require_minimum))

    def verdict(self, require_minimum: bool, hints: Hints) -> Verdict:
        """The finding as users see it, with the hints that repeat it."""
        point = self.point
        reason = self._reason(require_minimum)
        if not point.is_finite:
            return Verdict(False, point.objective, point.infeasibility, reason=reason, gradient=point.g, hints=hints)
        return Verdict(
            solved=not reason,
            objective=point.objective,
            infeasibility=point.infeasibility,
            caveats=self._qualification[0],
            reason=reason,
            accuracy=None if reason else self.accuracy,
            hints=hints,
            **self.measures()._asdict(),
        )

    @property
    def accuracy(self) -> float | None:
        """The tolerance that the point was held to, if noise made that looser than the one that was asked for."""
        return None

    def find_caveats(self) -> list[str]:
        """Of a point that passes. Their absence proves nothing."""
        raise NotImplementedError

    def measures(self) -> Measures:
        """Of a point that is finite."""
        raise NotImplementedError

    @cached_property
    def _qualification(self) -> tuple[tuple[str, ...], Fault | None]:
        """The caveats, and the fault. The search for a saddle calls the model, so it waits until it is needed."""
        if self.fault is not None:
            return (), self.fault
        try:
            with self.reference.deadline:
                caveats = self.find_caveats()
        except np.linalg.LinAlgError as error:
            return (), Fault.of_breakdown(error)
        if self.is_on_plateau:
            caveats.append(PLATEAU)
        return tuple(caveats), None

    def _reason(self, require_minimum: bool) -> str:
        caveats, fault = self._qualification
        if fault is not None:
            return fault.text
        if require_minimum and SADDLE in caveats:
            return "the point is a saddle or a maximum, and a minimum is required"
        return ""
