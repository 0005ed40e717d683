"""The search for a feasible way down from a stationary point, with first derivatives alone."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from rsqp_bench.arrays import Sparse, Vector, finite, generic_vector, largest, norm2
from rsqp_bench.judging import settings
from rsqp_bench.judging.evidence import Evidence
from rsqp_bench.judging.matrix.active_set import ActiveSet
from rsqp_bench.linalg.kkt import KktPatterns
from rsqp_bench.linalg.least_norm import LeastNorm
from rsqp_bench.linalg.scaling import is_small, magnitudes, times_columns
from rsqp_bench.problems.probes import ModelFunctions, gradient_change, lagrangian_gradient, second_differences

_SEARCHES = 4
_CLEARLY = 1e-6
"""A curvature or a rate is clearly negative when it is this share of the largest that was seen."""

# Measuring curvature.
_LANCZOS_STEPS = 25
_LITTLE_CANCELLED = 0.01
"""A vector that keeps this share of its length is orthogonal enough after one pass."""
_GRADIENT_STEP = 1e-6
"""Beside the variables' sizes. It is well above √ε, since the gradients may themselves be differences."""
_VALUE_STEP = 1e-4
"""Likewise for second differences of values."""
_MOST_BY_VALUES = 20
"""Up to so many variables, values cost less than gradients that come from differences."""

# Following it.
_DOMINANCE = 200.0
"""A direction is confirmed at a length where its curvature outweighs the remaining slope by this much."""
_TRIAL_LENGTHS = (1e-3, 1e-6)
"""Beside the size of x: the least length of the first trial, and of the second."""
_LONGEST = 0.1
"""Beside the size of x: no trial is longer."""
_CONFIRMED = 0.25
"""The Lagrangian must fall by this share of what the curvature predicts."""
_EXPANSION = 4.0
_CHORD_STEPS = 4
_PULLED_BACK = 1e-2
"""A trial point is back on the constraints when this share of its first violation is left."""
_CONSTRAINT_ROUNDING = 1e-13
"""Beside the constraints' terms."""


class _Direction(NamedTuple):
    """Of clearly negative curvature, with unit length."""

    curvature: float
    vector: Vector


class _Trial(NamedTuple):
    """A step, the point to which it was pulled back, and the rise in L there; infinite if that could not be done."""

    step: Vector
    x: Vector
    rise: float


def way_down(
    point: Evidence, model: ModelFunctions, sizes: Vector, *, as_far_as_it_falls: bool = False
) -> Vector | None:
    """A nearby feasible point that lies lower through negative curvature of the Lagrangian, if one is found.

    The search may leave a bound whose multiplier is 0, inwards. One that its direction would cross is held next time.
    """
    active = ActiveSet(point, model, sizes)
    is_released = active.is_weak
    for attempt in range(1, _SEARCHES + 1):
        surface = _Surface(point, model, sizes, active.is_active & ~is_released, active.inward * is_released)
        direction = surface.negative_curvature()
        if direction is None:
            return None
        inward_rates = is_released * active.inward * np.append(direction.vector, point.operator.times(direction.vector))
        if inward_rates.sum() < 0:
            direction = direction._replace(vector=-direction.vector)
            inward_rates = -inward_rates
        is_crossed = inward_rates < -_CLEARLY * largest(inward_rates)
        below = None if is_crossed.any() else surface.follow(direction, as_far_as_it_falls)
        if below is not None or not is_released.any():
            return below
        if is_crossed.any() and attempt < _SEARCHES - 1:
            is_released = is_released & ~is_crossed
        else:  # The last search holds them all.
            is_released = np.zeros_like(is_released)
    return None


class _Surface:
    """The feasible set around a point, with some bounds and constraints held, and the Lagrangian on it."""

    def __init__(self, point: Evidence, model: ModelFunctions, sizes: Vector, is_held: Any, inward: Vector) -> None:
        """`inward` has a sign for each bound that may be left on one side only."""
        n = point.x.size
        self._point = point
        self._model = model
        self._sizes = sizes
        self._is_free = ~is_held[:n]
        self._rows = np.flatnonzero(is_held[n:])
        self._is_one_sided = bool(inward.any())
        held = point.matrix if self._rows.size == point.c.size else point.matrix[self._rows]
        self._jacobian = times_columns(held, self._is_free) if point.problem.is_general else held
        self._system = LeastNorm(self._jacobian) if is_small(self._jacobian) else _RoughLeastNorm(self._jacobian)
        self._base = point.x
        self._base_gradient = point.lagrangian_gradient
        if inward[:n].any():
            # On a bound each product would cost two gradients, and a little way inside it costs one.
            self._base = point.problem.moved(point.x, 2 * _GRADIENT_STEP * sizes * inward[:n])
            self._base_gradient = lagrangian_gradient(model, point.multipliers, self._base)

    def negative_curvature(self) -> _Direction | None:
        """On the surface, if any is found."""
        n = self._point.x.size
        if self._point.problem.precision > settings.DIFFERENCED and n <= _MOST_BY_VALUES:
            return self._negative_curvature_by_values()
        return _lanczos(self._hessian_times, self._project, n)

    def follow(self, direction: _Direction, as_far_as_it_falls: bool) -> Vector | None:
        """A point along this direction at which the Lagrangian has really fallen, if there is one."""
        curvature, vector = direction
        size = self._sizes @ np.abs(vector) / np.abs(vector).sum()
        least = _DOMINANCE * norm2(self._project(self._point.lagrangian_gradient)) / -curvature
        for share in _TRIAL_LENGTHS:
            length = max(least, share * size / largest(vector))
            if length * largest(vector) > _LONGEST * size:
                return None
            # Beside an inflection or a flat minimum, one of the two sides rises.
            steps = [length * vector] if self._is_one_sided else [length * vector, -length * vector]
            trials = [self._trial(step) for step in steps]
            if all(trial.rise < _CONFIRMED * curvature * length**2 / 2 for trial in trials):
                best = min(trials, key=lambda trial: trial.rise)
                return self._extended(best, size).x if as_far_as_it_falls else best.x
        return None

    def _extended(self, trial: _Trial, size: float) -> _Trial:
        while largest(_EXPANSION * trial.step) <= size:
            further = self._trial(_EXPANSION * trial.step)
            if not further.rise < trial.rise:
                break
            trial = further
        return trial

    def _negative_curvature_by_values(self) -> _Direction | None:
        """From second differences of the Lagrangian over a basis of the surface."""
        point = self._point
        lower, upper = point.problem.x_box
        # A projector's eigenvalues are 0 and 1.
        eigenvalues, vectors = np.linalg.eigh(np.array([self._project(unit) for unit in np.eye(point.x.size)]))
        basis = vectors[:, eigenvalues > 0.5].T
        steps = _VALUE_STEP * (np.abs(basis) @ self._sizes)
        moves = steps[:, np.newaxis] * basis
        # The differences are taken a little way inside, so that they stay within the bounds.
        margin = 2 * np.abs(moves).max(axis=0, initial=0.0)
        centre = np.clip(point.x, lower + margin, upper - margin)

        def lagrangian(move: Vector) -> float:
            f, c = self._model.values(np.clip(centre + move, lower, upper))
            return f + float(point.multipliers @ c)

        lower_triangle = np.zeros((steps.size, steps.size))
        for i, j, difference in second_differences(lagrangian, moves):
            lower_triangle[j, i] = difference / (steps[i] * steps[j])
        if not (lower_triangle.size and finite(lower_triangle)):
            return None
        curvatures, vectors = np.linalg.eigh(lower_triangle)
        if curvatures[0] < -_CLEARLY * largest(curvatures):
            return _Direction(float(curvatures[0]), vectors[:, 0] @ basis)
        return None

    def _project(self, vector: Vector) -> Vector:
        projection: Vector = self._is_free * self._system.project(self._is_free * vector)
        return projection

    def _hessian_times(self, vector: Vector) -> Vector:
        point = self._point
        step = _GRADIENT_STEP / largest(vector / self._sizes)
        bounds = point.problem.bounds
        for signed in (step, -step):  # The model may be undefined on one side.
            move = signed * vector
            change = gradient_change(self._model, point.multipliers, bounds, self._base, self._base_gradient, move)
            if finite(change):
                break
        return change / signed

    def _trial(self, step: Vector) -> _Trial:
        point = self._point
        x = point.x + step
        first_violation = None
        for _ in range(_CHORD_STEPS):
            inside = np.where(self._is_free, point.problem.x_box.nearest(x), x)
            if largest(x - inside) > _CLEARLY * largest(step):
                break
            x = inside
            f, c = self._model.values(x)
            change = (c - point.c)[self._rows]
            if not (math.isfinite(f) and finite(change)):
                break
            if first_violation is None:
                first_violation = largest(change)
            rounding = _CONSTRAINT_ROUNDING * largest(magnitudes(self._jacobian) @ np.abs(x))
            # Where J is rank-deficient, its null space holds directions that no feasible arc follows.
            if largest(change) <= max(_PULLED_BACK * first_violation, rounding):
                is_worse = point.problem.c_box.violations(c) > point.violations[x.size :]
                if np.delete(is_worse, self._rows).any():
                    break
                return _Trial(step, x, f - point.f + float(point.multipliers[self._rows] @ change))
            x = x + self._is_free * self._system.step(change)
        return _Trial(step, x, math.inf)


class _RoughLeastNorm:
    """Projections at one solve each. They need not be exact, since any way down is confirmed by evaluating."""

    def __init__(self, jacobian: Sparse) -> None:
        self._n = jacobian.shape[1]
        self._solver = KktPatterns().matrix(jacobian).factor(np.ones(self._n))

    def project(self, vector: Vector) -> Vector:
        return self._solver.rough(vector)

    def step(self, c: Vector) -> Vector:
        return self._solver.solve(np.zeros(self._n), -c)[0]


def _lanczos(
    hessian_times: Callable[[Vector], Vector], project: Callable[[Vector], Vector], n: int
) -> _Direction | None:
    """Lanczos's method in the null space, fully reorthogonalised: the first clearly negative Ritz pair."""
    basis = np.empty((_LANCZOS_STEPS, n))
    lower_triangle = np.zeros((_LANCZOS_STEPS, _LANCZOS_STEPS))
    vector = generic_vector(n)
    greatest = 0.0
    for k in range(_LANCZOS_STEPS):
        length = norm2(vector)
        vector = project(vector - (basis[:k] @ vector) @ basis[:k])
        if not norm2(vector) > _LITTLE_CANCELLED * length:
            vector = project(vector - (basis[:k] @ vector) @ basis[:k])
        if not norm2(vector) > _GRADIENT_STEP * length:
            break  # What is left is the differences' own error, so the space is used up.
        basis[k] = vector / norm2(vector)
        vector = hessian_times(basis[k])
        if not finite(vector):
            break
        lower_triangle[k, : k + 1] = basis[: k + 1] @ vector
        projected = lower_triangle[: k + 1, : k + 1]
        curvatures = lapack.dsyev(projected, compute_v=False, lower=True)[0]
        greatest = max(greatest, largest(curvatures))
        if curvatures[0] < -_CLEARLY * greatest:
            curvatures, vectors = np.linalg.eigh(projected)
            return _Direction(float(curvatures[0]), vectors[:, 0] @ basis[: k + 1])
    return None
