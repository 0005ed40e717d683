"""The filter as a rule of acceptance. θ is the violation ‖c‖₁, and φ is f with any barrier term.

The constants and the equations' numbers are those of Wächter and Biegler (2006).
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from rsqp_bench.arrays import norm1
from rsqp_bench.judging.settings import NOISE_MARGIN
from rsqp_bench.sqp.iterate import Point

_GAMMA_THETA = 1e-5
_GAMMA_PHI = 1e-8
_ETA = 1e-8
_S_THETA = 1.1
_S_PHI = 2.3
_GAMMA_ALPHA = 0.05
_KAPPA_SOC = 0.99
"""Corrections go on while each leaves less than this share of θ."""
_HUGE = 1e100
"""A power of a larger number could overflow."""
_THETA_RANGE = 1e4
"""Beside the first θ: no point may be this much more infeasible, and one this much less counts as nearly feasible."""
_ROUNDING = 10 * 2.0**-52
_SHORTEST = 1e-12
_MOST_BLOCKED = 5
"""The filter is emptied when its old entries alone have cut so many steps in a row."""


class Search(NamedTuple):
    """What a search took."""

    point: Point | None
    """None if restoration is due."""
    alpha: float
    corrections: int = 0
    """How many second-order corrections led to the point."""


@dataclass
class Filter:
    """The pairs (θ, φ) that no later point may be worse than in both."""

    _entries: list[tuple[float, float]] = field(default_factory=list)
    _first_theta: float | None = None
    _blocked: int = 0
    _was_blocked: bool = False

    def reset(self) -> None:
        """Forget the entries, since φ has changed."""
        self._entries = []
        self._blocked = 0

    def add(self, point: Point) -> None:
        """Bar the region that a point dominates (22)."""
        theta = norm1(point.c)
        self._entries.append(((1 - _GAMMA_THETA) * theta, point.f - _GAMMA_PHI * theta))

    def allows(self, point: Point) -> bool:
        """Whether no entry dominates the point."""
        theta = norm1(point.c)
        phi = point.f
        return all(theta < barred_theta or phi < barred_phi for barred_theta, barred_phi in self._entries)

    def accepts(self, origin: Point, point: Point, slope: float, alpha: float = 1.0) -> bool:
        """Whether to move to a point, where φ should have changed by α·slope. If so, the filter is updated."""
        theta = norm1(origin.c)
        scale = self._scale(origin)
        if not point.has_values or (new_theta := norm1(point.c)) > _THETA_RANGE * scale:
            return False
        noise = _ROUNDING * abs(origin.f) + (0.0 if origin.noise is None else NOISE_MARGIN * origin.noise[0])
        rise = point.f - origin.f - noise
        aims_at_phi = slope < 0 and alpha * _power(-slope, _S_PHI) > _power(theta, _S_THETA)  # (19)
        has_armijo = aims_at_phi and rise <= _ETA * alpha * slope  # (20)
        if aims_at_phi and theta <= scale / _THETA_RANGE:
            is_better = has_armijo
        else:
            is_better = new_theta <= (1 - _GAMMA_THETA) * theta or rise <= -_GAMMA_PHI * theta  # (18)
        if not (is_better and self.allows(point) and point.has_derivatives):
            self._was_blocked = is_better
            return False
        if self._was_blocked:
            self._blocked += 1
        else:
            self._blocked = 0
        self._was_blocked = False
        if self._blocked == _MOST_BLOCKED:
            self.reset()
        if not has_armijo:
            self.add(origin)
        return True

    def search(
        self,
        origin: Point,
        slope: float,
        trial: Callable[[float], Point],
        corrections: Callable[[Point], Iterable[Point]],
        longest: float = 1.0,
    ) -> Search:
        """Halve α until a point is accepted, or restoration is due. `corrections` mend the first trial."""
        alpha = longest
        shortest = self._shortest(origin, slope)
        while alpha == longest or alpha >= shortest:
            point = trial(alpha)
            if self.accepts(origin, point, slope, alpha):
                return Search(point, alpha)
            if alpha == longest and point.has_values and (theta := norm1(point.c)) >= norm1(origin.c) and theta:
                for count, corrected in enumerate(corrections(point), start=1):
                    if self.accepts(origin, corrected, slope, alpha):
                        return Search(corrected, alpha, count)
                    if not (corrected.has_values and norm1(corrected.c) < _KAPPA_SOC * theta):
                        break
                    theta = norm1(corrected.c)
            alpha /= 2
        return Search(None, alpha)

    def _scale(self, origin: Point) -> float:
        self._first_theta = self._first_theta or max(1.0, norm1(origin.c))
        return self._first_theta

    def _shortest(self, origin: Point, slope: float) -> float:
        """The α below which no linear model promises an acceptable point (23)."""
        theta = norm1(origin.c)
        lengths = [_GAMMA_THETA]
        if slope < 0:
            lengths.append(_GAMMA_PHI * theta / -slope)
            if theta <= self._scale(origin) / _THETA_RANGE:
                lengths.append(_power(theta, _S_THETA) / (_power(-slope, _S_PHI) or math.inf))
        return max(_GAMMA_ALPHA * min(lengths), _SHORTEST)


def _power(base: float, exponent: float) -> float:
    return float(min(base, _HUGE) ** exponent)
