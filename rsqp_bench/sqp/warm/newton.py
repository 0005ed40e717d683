"""Newton's method on the active set, for a small problem that starts near its solution.

There a barrier only costs time, and BFGS spends most iterations in learning a curvature that a few gradients show.
"""

import math
from contextlib import suppress

import numpy as np
from scipy.linalg import lapack

from rsqp_bench.arrays import Indices, Matrix, Vector, equal, finite, largest, norm2
from rsqp_bench.judging.curvature import has_weak_bound
from rsqp_bench.judging.evidence import Evidence
from rsqp_bench.linalg.scaling import transposed_times
from rsqp_bench.run.run import Run
from rsqp_bench.run.trace import TraceRow
from rsqp_bench.sqp.iterate import Point
from rsqp_bench.status import Status, Stop

_MOST_VARIABLES, _MOST_CONSTRAINTS = 15, 50
"""Each variable may cost a gradient, and the matrices are dense."""
_NEAR = 0.1
"""Beside ‖x₀‖₂: the longest first step."""
_CONTRACTION = 0.7
"""Each later step must be shorter than this share of the one before."""
_STEPS, _ACTIVE_SETS = 8, 6
_TOUCHING = 1e-4
"""Beside the longest step: a bound this near is first taken for active."""
_SKIP = 1e-3
"""The symmetric rank-one update is skipped when the cosine in its denominator is below this."""


def correct(run: Run) -> None:
    """End the run if these steps reach a minimum. Otherwise record nothing, so that a solver can begin at the start."""
    path: list[Evidence] = []
    if run.n <= _MOST_VARIABLES and run.m <= _MOST_CONSTRAINTS:
        # No line search guards these steps, so one may leave the model's domain.
        with suppress(ArithmeticError, ValueError):
            path = _path_to_minimum(run)
    for k, point in enumerate(path, start=1):
        run.record(point.x, TraceRow(k, point.f, point.infeasibility, point.stationarity, alpha=1.0))
    if path:
        raise Stop(Status.CONVERGED, "the optimality test is met")


def _path_to_minimum(run: Run) -> list[Evidence]:
    """The iterates after the start, or none."""
    here, longest = run.fitted(Point(run, run.x0).evidence), _NEAR * norm2(run.x0)
    if not (longest and here.is_finite) or _is_worth_judging(here, run.tolerance):
        return []
    model, path = _Quadratic(run, here, longest), []
    if model.distance_from_feasibility > longest:
        return []
    for _ in range(min(_STEPS, run.max_iterations)):
        if (found := model.minimiser()) is None or not norm2(found[0]) < longest:
            break
        step, multipliers = found
        here = Point(run, run.problem.x_box.nearest(here.x + step)).evidence.with_multipliers(multipliers)
        if not here.is_finite:
            break
        path.append(here)
        if _is_worth_judging(here, run.tolerance) and run.accepts(here):
            # Products that vanish on a bound make such points, and a barrier would find a lower one.
            return [] if has_weak_bound(here) else path
        model.move_to(here)
        longest = _CONTRACTION * norm2(step)
    return []


def _is_worth_judging(point: Evidence, tolerance: float) -> bool:
    return point.is_feasible(tolerance) and point.stationarity <= tolerance


class _Quadratic:
    """The QP min gᵀd + ½dᵀWd under the linearised bounds on (x, c), whose gradients are the rows of A = [I; J]."""

    def __init__(self, run: Run, start: Evidence, longest: float) -> None:
        self._run, self._here, n = run, start, run.n
        self._normals = np.concatenate([np.eye(n), start.jacobian.toarray()])
        self._hessian, self._is_measured = np.zeros((n, n)), np.zeros(n, dtype=bool)
        self._is_fixed = start.is_fixed
        slopes = np.sqrt(np.sum(self._normals**2, axis=1))
        below, above = start.room / slopes
        distances, nearer = np.minimum(below, above), np.where(below <= above, -1, 1)
        # A constraint that has moved since the last solve still bears much of the gradient.
        forces = nearer * slopes * np.concatenate([np.zeros(n), start.multipliers])
        is_pressed = (distances < longest) & (forces * longest > distances * norm2(start.g))
        self.distance_from_feasibility = -float(distances.min())
        """The longest of the steps that each satisfy one linearised constraint."""
        self._sides = nearer * (self._is_fixed | is_pressed | (distances <= _TOUCHING * longest))
        """The active set: −1 at a lower bound, 1 at an upper one, and otherwise 0."""

    def minimiser(self) -> tuple[Vector, Vector] | None:
        """The step and λ, by a primal-dual active-set method. None unless it settles at a strict minimiser."""
        n, (below, above) = self._run.n, self._here.room
        for _ in range(_ACTIVE_SETS):
            sides, active = self._sides, self._sides.nonzero()[0]
            for j in np.flatnonzero((sides[:n] == 0) & ~self._is_measured):
                self._measure(int(j))
            matrix = self._kkt_matrix(active)
            gaps = np.where(sides < 0, -below, above)[active]
            *_, solution, is_singular = lapack.dgesv(matrix, np.concatenate([-self._here.g, gaps]))
            if is_singular or not finite(solution):
                return None
            step, multipliers = solution[:n], np.zeros(sides.size)
            multipliers[active], rates = solution[n:], self._normals @ step
            crossed = (rates > above).astype(int) - (rates < -below)
            self._sides = np.where(sides == 0, crossed, sides * (self._is_fixed | (sides * multipliers >= 0)))
            if equal(self._sides, sides):
                # ZᵀWZ is positive definite exactly when n eigenvalues are positive.
                is_convex = np.count_nonzero(lapack.dsyev(matrix, compute_v=False)[0] > 0) == n
                return (step, multipliers[n:]) if is_convex else None
        return None

    def move_to(self, there: Evidence) -> None:
        """Linearise at the next iterate, and give W the symmetric rank-one update."""
        step, before = there.x - self._here.x, self._here.with_multipliers(there.multipliers)
        error = there.lagrangian_gradient - before.lagrangian_gradient - self._hessian @ step
        if abs(error @ step) > _SKIP * norm2(error) * norm2(step):
            self._hessian += np.outer(error, error / (error @ step))
        self._here, self._normals[step.size :] = there, there.jacobian.toarray()

    def _kkt_matrix(self, active: Indices) -> Matrix:
        n, normals = self._run.n, self._normals[active]
        matrix = np.zeros((n + active.size,) * 2)
        matrix[:n, :n], matrix[:n, n:], matrix[n:, :n] = self._hessian, normals.T, normals
        return matrix

    def _measure(self, j: int) -> None:
        """Row and column j of W, by a difference of gradients. A variable that stays on its bound needs none."""
        here, problem, x = self._here, self._run.problem, self._here.x.copy()
        below, above = here.room[:, j]
        size = max(abs(x[j]), min(1.0, largest(x)))
        length = min(math.sqrt(problem.precision) * size, max(below, above) / 2)
        x[j] += length if above >= below else -length
        g, jacobian = self._run.derivatives(x)
        change = g + transposed_times(jacobian, here.multipliers) - here.lagrangian_gradient
        self._hessian[j] = self._hessian[:, j] = change / (x[j] - here.x[j])
        self._is_measured[j] = True
