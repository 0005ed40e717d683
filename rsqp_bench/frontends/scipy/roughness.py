"""Why a model that is meant to be smooth makes no more progress: a kink, or noise."""

from collections import deque
from contextlib import suppress

import numpy as np

from rsqp_bench.arrays import Vector, finite, generic_vector
from rsqp_bench.frontends.scipy.model import Part, ScipyModel
from rsqp_bench.problems.noise import QUIET, measured_noise
from rsqp_bench.run.trace import TraceRow
from rsqp_bench.status import Status, Stop

_WINDOW = 4
"""So many feasible iterations are looked at together."""
_STAGNANT = 1e-6
"""A run is looked into when they have changed f by less than this share of all its changes."""
_LENGTHS = (1e-3, 1e-4)
"""Beside the variables' sizes: the two half-widths of a second difference."""
_VISIBLE = 1e-4
"""Beside the slopes: a jump in slope that is smaller than this does not matter."""
_MOST_LOCATED = 50
_SHORTEST_SPACING = 1e-9


def noise(model: ScipyModel, x: Vector) -> str | None:
    """A message, if some function's values are noisy."""
    noisy = [part.subject for part in model.parts if _is_noisy(part, x)]
    return f"{noisy[0]} is noisy, which hides any further progress; make it more exact, or raise tol" if noisy else None


def _is_noisy(part: Part, x: Vector) -> bool:
    """Whether some value is far less exact than rounding would leave it, even over a very short line."""
    # A kink at x bends no line that starts there, and noise bends every line.
    return measured_noise(part.many_values, part.box, x, (_SHORTEST_SPACING,)).level > QUIET


def kink(model: ScipyModel, x: Vector) -> str | None:
    """The change of slope across x shrinks with the distance if f is smooth, stays at a kink, and grows in noise."""
    for part in model.parts:
        with suppress(ArithmeticError, ValueError):
            if (ratio := _shrinkage(model, part, x, np.sign(generic_vector(x.size)) + generic_vector(x.size))) is None:
                continue
            if ratio > 3 or _is_noisy(part, x):
                continue
            units = np.eye(x.size) if x.size <= _MOST_LOCATED else ()
            places = [f"x[{j}]" for j, unit in enumerate(units) if _shrinkage(model, part, x, unit) is not None]
            where = f" in {', '.join(places[:5])}" if places else ""
            return (
                f"{part.subject} has a kink here{where}, as abs or max would give it; the method needs a smooth "
                "model, so state the kink with further variables and constraints"
            )
    return None


def _shrinkage(model: ScipyModel, part: Part, x: Vector, direction: Vector) -> float | None:
    """The jump in slope over the short length, beside that over the long one; None if the part is smooth."""
    box = model.box
    centre = np.ravel(part.values(x.copy()))
    move = direction * np.minimum(np.maximum(np.abs(x), np.abs(model.start)), box.upper - box.lower) / 2
    move = np.where(np.minimum(x - box.lower, box.upper - x) > _LENGTHS[0] * np.abs(move), move, 0.0)
    sides = [[np.ravel(part.values(x + sign * length * move)) - centre for sign in (1, -1)] for length in _LENGTHS]
    long, short = (np.abs(ahead + behind) / length for (ahead, behind), length in zip(sides, _LENGTHS, strict=True))
    change = np.abs(sides[0]).sum(axis=0)
    is_active = np.minimum(centre - part.limits.lower, part.limits.upper - centre) <= change
    is_visible = (short > _VISIBLE * change / _LENGTHS[0]) & (short * _LENGTHS[1] > 1e-14 * np.abs(centre))
    is_rough = is_active & is_visible & (short > 0.4 * long)
    return float((short / long)[is_rough].max()) if finite(long) and finite(short) and is_rough.any() else None


class Watch:
    """Follows a run, and stops it where it stagnates at a kink."""

    def __init__(self, model: ScipyModel, tolerance: float) -> None:
        self._model = model
        self._tolerance = tolerance
        self._recent: deque[float] = deque(maxlen=_WINDOW + 1)
        self._lowest = np.inf
        self._highest = -np.inf
        self.cause: str | None = None

    def __call__(self, x: Vector, row: TraceRow) -> None:
        if row.infeasibility > self._tolerance:
            self._recent.clear()
            return
        self._recent.append(row.objective)
        self._lowest = min(self._lowest, row.objective)
        self._highest = max(self._highest, row.objective)
        size = max(self._highest - self._lowest, abs(row.objective) / 10)
        if len(self._recent) > _WINDOW and max(self._recent) - min(self._recent) <= _STAGNANT * size:
            self._recent.clear()
            self.cause = kink(self._model, x)
            if self.cause:
                raise Stop(Status.STALLED, self.cause, x)
