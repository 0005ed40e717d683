"""The step: primal-dual Newton iterations on a model of the barrier problem, which cost no evaluations.

The model is gᵀd + ½pᵀBp − μ Σ log(distances after d), with d = v + Zp. One iteration is the classical
primal-dual step. The minimiser satisfies the same equation, (B + ZᵀΣZ) p = −Zᵀ(∇φ + Σv), with the z in Σ
taken at the end of the step and not at its start, so it needs no cutting back at a bound.
"""

from dataclasses import dataclass

import numpy as np

from rsqp_bench.arrays import Vector, largest, norm2
from rsqp_bench.linalg.scaling import row_sizes, times_columns, times_rows
from rsqp_bench.sqp.barrier.iterate import BarrierIterate
from rsqp_bench.sqp.barrier.newton import Solve, System

_TO_BOUNDARY = 0.995
_CENTRED = 0.3
"""The iterations end when a full step leaves every distance·z within this share of μ."""
_JAMMED, _JAMS = 0.02, 4
"""So many steps shorter than this, before v is taken whole, show that the bounds do not allow v."""
_WARM, _HOT = 1e3, 1e10
"""A z from the last step is used while it is within these factors below and above μ/distance."""
_OVERRUN, _SHRINKS = 1.5, 3
"""B is raised when p is this many radii long, and at most so often."""
_OUTSIDE_STEPS, _WARY = 40, 0.95
_HIGH, _DESCENT = 10.0, 0.1
"""From outside, the barrier starts at this many times the work that v does for each bound, and falls by this share."""
_RESTORATION_STEPS = 12
_DAMPING, _RESTORATION_BARRIER = 0.01, 1e-3
"""Shares of ‖c‖² that restoration gives to the length of v, and to its barrier."""
_CLEAR = 0.01
"""Of a variable's part of the radius: a bound that is further away than this exerts almost no force at v = 0."""
_FREE = 1e-12
"""Slacks move at almost no cost."""
_SHIFT = 1e-12
"""Keeps the normal equations definite when J is not of full rank."""


@dataclass
class ModelStep:
    """d = share·v + Zp, strictly inside the bounds."""

    share: float
    null_step: Vector
    direction: Vector
    duals: Vector
    sigma: Vector
    solve: Solve


def fraction_to_boundary(values: Vector, change: Vector, fraction: float = _TO_BOUNDARY) -> float:
    """The longest step, up to 1, that takes at most this fraction from any of these positive values."""
    return fraction / max(-float((change / values).min(initial=0.0)), fraction)


def minimise_model(
    here: BarrierIterate, system: System, v: Vector, radius: float, iterations: int, *, inside: bool = False
) -> ModelStep:
    """B is raised until ‖p‖ is about `radius`, if the bounds let it. `inside` says that x + v is within them."""
    point, frame, sides, mu = here.point, here.frame, here.point.form.sides, here.point.barrier
    share, p, d = float(inside or not v.any()), np.zeros(here.reduced_gradient.size), v * inside
    gaps, shift, shrinks, jams = point.distances + sides.rates(d), 0.0, 0, 0
    z = np.clip(here.duals, mu / gaps / _WARM, _HOT * mu / gaps)
    for _ in range(iterations):
        sigma, rest = sides.total(z / gaps), (1 - share) * v
        solve = system.factor(sigma, shift)
        dp = -solve(point.plain_gradient + sides.force(mu / gaps) + sigma * rest, system.times(p) + shift * p)
        dd = rest + frame.from_reduced(dp)
        rates = sides.rates(dd)
        dz = (mu - z * rates) / gaps - z
        alpha, beta = fraction_to_boundary(gaps, rates), fraction_to_boundary(z, dz)
        if not np.isfinite(alpha * beta * norm2(dd)):
            raise np.linalg.LinAlgError("the barrier's Newton step is not finite")
        share, p, d = 1 - (1 - alpha) * (1 - share), p + alpha * dp, d + alpha * dd
        gaps, z = gaps + alpha * rates, z + beta * dz
        jams += share < 1 and alpha < _JAMMED
        if (excess := frame.length(d - share * v) / radius) > _OVERRUN and shrinks < _SHRINKS:
            shift, shrinks = excess * shift + (excess - 1) * float(p @ system.times(p) / (p @ p)), shrinks + 1
        elif jams == _JAMS or (alpha == 1 and largest(gaps * z / mu - 1) <= _CENTRED):
            break
    return ModelStep(share, p, d, z, sigma, solve)


def minimise_from_outside(here: BarrierIterate, system: System, v: Vector, radius: float) -> ModelStep | None:
    """The same minimiser, for when iterations that start beside the bounds jam. None if it is out of reach.

    These start at d = v, which may be outside the bounds, with distances that are merely assumed and a high
    barrier, as a method for quadratic programs would. Each closes a share of what the distances are wrong by.
    """
    point, frame, sides, mu = here.point, here.frame, here.point.form.sides, here.point.barrier
    p, d, moves = np.zeros(here.reduced_gradient.size), v, sides.rates(v)
    gaps = np.maximum(point.distances, np.abs(moves))
    work = float(np.abs(point.plain_gradient) @ np.abs(v) + here.duals @ np.abs(moves))
    level, errors, jams = max(mu, _HIGH * work / gaps.size), point.distances + moves - gaps, 0
    z = level / gaps
    for _ in range(_OUTSIDE_STEPS):
        sigma = sides.total(z / gaps)
        solve = system.factor(sigma, 0.0)
        dp = -solve(point.plain_gradient + sides.force((level - z * errors) / gaps), system.times(p))
        dd = frame.from_reduced(dp)
        rates = sides.rates(dd) + errors
        dz = (level - z * rates) / gaps - z
        alpha, beta = fraction_to_boundary(gaps, rates, _WARY), fraction_to_boundary(z, dz, _WARY)
        p, d, gaps, z = p + alpha * dp, d + alpha * dd, gaps + alpha * rates, z + beta * dz
        errors = (1 - alpha) * errors
        jams += bool(errors.any() and alpha < _JAMMED)
        if jams == _JAMS or not np.isfinite(alpha * beta * norm2(dd)) or frame.length(d - v) > _OVERRUN * radius:
            return None
        if level == mu and alpha == 1 and largest(gaps * z / mu - 1) <= _CENTRED:
            break
        level = max(mu, max(_DESCENT, (1 - min(alpha, beta)) ** 2) * float(np.mean(gaps * z)))
    return None if errors.any() else ModelStep(1.0, p, d, z, sigma, solve)


def restoration_step(here: BarrierIterate, radius: float) -> Vector:
    """A v inside the bounds that lowers ‖c + Jv‖₂, for when they block the Newton step.

    It minimises ½‖c + Jv‖² + ½δ‖v‖² under a barrier of its own. Newton steps that are merely cut short at the
    bounds can converge to a point that is not even stationary (Wächter and Biegler, 2000).
    """
    point, sides = here.point, here.point.form.sides
    c, jacobian, gaps = point.c, point.jacobian, point.distances
    units = np.ones(point.x.size) if here.frame.units is None else here.frame.units
    damping = _DAMPING * (c @ c) / (radius * units) ** 2
    damping[point.form.n :] *= _FREE
    mu = _RESTORATION_BARRIER * (c @ c) / max(gaps.size, 1)
    layout, transposed, v, z = point.form.layout(jacobian), jacobian.T, np.zeros(point.x.size), mu / gaps
    # A plain barrier would drive every variable that has one bound away from it, as far as the radius allows.
    counterweight = mu / (gaps + _CLEAR * radius / np.sqrt(units.size) * np.abs(sides.rates(units)))
    for _ in range(_RESTORATION_STEPS):
        inverse = 1 / (damping + sides.total(z / gaps))
        weighted, force = (
            times_columns(jacobian, np.sqrt(inverse)),
            damping * v + sides.force(mu / gaps - counterweight),
        )
        rows = 1 / np.maximum(row_sizes(weighted), 1.0)
        solve = layout.normal(times_rows(weighted, rows).data, rows**2 + _SHIFT)
        point.run.count_factorizations()
        dv = -inverse * (force + transposed @ (rows * solve(rows * (c + jacobian @ (v - inverse * force)))))
        rates = sides.rates(dv)
        dz = (mu - z * rates) / gaps - z
        alpha = fraction_to_boundary(gaps, rates)
        v, gaps, z = v + alpha * dv, gaps + alpha * rates, z + fraction_to_boundary(z, dz) * dz
        if alpha == 1 and largest(gaps * z / mu - 1) <= _CENTRED:
            break
    return v
