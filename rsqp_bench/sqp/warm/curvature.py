"""Where the warm solve gets W = ∇²L, and how it solves with it while some variables and constraints are held."""

import math
from contextlib import suppress
from copy import deepcopy
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.linalg import lapack

from rsqp_bench.arrays import Matrix, Sparse, Vector, finite, largest, norm2
from rsqp_bench.judging.evidence import Evidence
from rsqp_bench.linalg.kkt import KktPatterns, KktSolver
from rsqp_bench.linalg.scaling import times_columns, times_rows, transposed_times, with_entries
from rsqp_bench.problems.probes import gradient_change
from rsqp_bench.run.run import Run
from rsqp_bench.sqp.large.limited_memory import LimitedMemory

_MOST_MEASURED = 15
"""Up to so many variables, curvature is measured at one gradient for each."""
_MOST_DENSE = 65
"""Up to so many variables and constraints together, the Newton system is a dense matrix."""
_PROXIMAL = 1e-10
"""Beside a typical curvature: what makes the step unique where the solution is not."""
_REGULARISATIONS = ((_PROXIMAL, None), (1e-9, 1e-7), (1e-7, 1e-7))
"""That share and δ, to try in turn. Without pivoting, a product of the two below ε can leave a pivot of exactly 0.

It does for collocation states, which have no curvature of their own.
"""
_DEPENDENT = 1e-11
"""Beside its diagonal in the Schur complement: the −δ that makes a dependent constraint's multiplier finite."""
_DENSE_PROXIMAL = 1e-3 * _PROXIMAL
"""A dense factorization pivots, and so needs less."""
_DENSE_DEPENDENT = 1e-4 * _DEPENDENT
_EMPTY_ROW = 1e-200
"""It stands in for the diagonal of a constraint without a gradient."""
_SKIP = 1e-3
"""The symmetric rank-one update is skipped when the cosine in its denominator is below this."""
_PAIRS = 40
_CG_STEPS = 100
_CG_TOLERANCE = 1e-3


class WorkingSet(NamedTuple):
    """min gᵀd + ½dᵀWd, with d = `moves` in the variables that are not free, and Jd = `gaps` in the active rows."""

    is_free: Any
    is_active: Any
    moves: Vector
    gaps: Vector


class WarmHessian(Protocol):
    """It goes from one solve to the next as the start's `memory`."""

    is_reliable: bool
    """Whether a step that does not contract shows a start that is too far, and not only a W that is still rough."""

    def copy(self) -> "WarmHessian":
        """For the next solve."""

    def prepare(self, run: Run, here: Evidence, before: Evidence | None) -> None:
        """Learn W at a point. `before` is the point from which the last step was taken."""

    def times(self, step: Vector) -> Vector:
        """W·step."""

    def minimiser(self, run: Run, here: Evidence, working: WorkingSet) -> tuple[Vector, Vector] | None:
        """d and λ; None unless W is positive definite along the constraints that are held."""


def curvature_for(run: Run, uses_hessians: bool, memory: Any) -> WarmHessian:
    """The remembered one, if it is of the kind that suits the solver and the problem."""
    is_small = run.n <= _MOST_MEASURED and run.n + run.m <= _MOST_DENSE
    kind: Any = MeasuredHessian if is_small else SecantHessian
    if uses_hessians:
        kind = ExactHessian
    found: WarmHessian = memory.copy() if isinstance(memory, kind) and memory.n == run.n else kind(run.n)
    return found


class ExactHessian:
    """The problem's own second derivatives. Only the ordering and the regularisation of the matrix are remembered."""

    is_reliable = True

    def __init__(self, n: int, patterns: KktPatterns | None = None, level: int = 0) -> None:
        self.n = n
        self._level = level
        self._patterns = patterns or KktPatterns()

    def copy(self) -> "ExactHessian":
        return ExactHessian(self.n, self._patterns, self._level)

    def prepare(self, run: Run, here: Evidence, before: Evidence | None) -> None:
        self._hessian = run.hessian(here.x, here.multipliers)

    def times(self, step: Vector) -> Vector:
        return np.asarray(self._hessian @ step)

    def minimiser(self, run: Run, here: Evidence, working: WorkingSet) -> tuple[Vector, Vector] | None:
        if run.n + run.m <= _MOST_DENSE:
            return _dense_minimiser(run, self._hessian.toarray(), here, working)
        free = working.is_free.astype(float)
        hessian = times_rows(times_columns(self._hessian, free), free)
        typical = _typical(self._hessian.data, here)
        for level in range(self._level, len(_REGULARISATIONS)):
            proximal, shift = _REGULARISATIONS[level]
            with suppress(np.linalg.LinAlgError):
                solver = _factored(
                    run, self._patterns, here, working, proximal * typical, typical, hessian, shift=shift
                )
                if solver.is_convex:
                    self._level = level
                    break
        else:
            return None
        step, multipliers = solver.solve(-free * (here.g + self.times(working.moves)), _left_of_gaps(here, working))
        return step + working.moves, multipliers


class MeasuredHessian:
    """For a small problem: a column by a difference of gradients when it is first needed, then rank-one updates."""

    def __init__(self, n: int) -> None:
        self.n = n
        self._hessian = np.zeros((n, n))
        self._is_measured = np.zeros(n, dtype=bool)
        self.is_reliable = True

    def copy(self) -> "MeasuredHessian":
        return deepcopy(self)

    def prepare(self, run: Run, here: Evidence, before: Evidence | None) -> None:
        if before is not None:
            step, change = _secant_pair(here, before)
            error = change - self._hessian @ step
            if abs(error @ step) > _SKIP * norm2(error) * norm2(step):
                self._hessian += np.outer(error, error / (error @ step))

    def times(self, step: Vector) -> Vector:
        return self._hessian @ step

    def minimiser(self, run: Run, here: Evidence, working: WorkingSet) -> tuple[Vector, Vector] | None:
        for j in np.flatnonzero(working.is_free & ~self._is_measured):
            below, above = here.distances[:, j]
            size = here.typical_sizes[j]
            move = np.zeros(self.n)
            move[j] = math.copysign(min(math.sqrt(run.problem.precision) * size, max(below, above) / 2), above - below)
            column = _gradient_change(run, here, move) / move[j]
            self._hessian[j] = column
            self._hessian[:, j] = column
            self._is_measured[j] = True
        return _dense_minimiser(run, self._hessian, here, working)


class SecantHessian:
    """For a larger problem without second derivatives: L-BFGS, whose pairs outlive a solve and any active set."""

    is_reliable = False

    def __init__(self, n: int) -> None:
        self.n = n
        self._matrix = LimitedMemory(_PAIRS)
        self._patterns = KktPatterns()
        self._form: tuple[float, Matrix, Matrix] | None = None

    def copy(self) -> "SecantHessian":
        other = SecantHessian(self.n)
        other._matrix = deepcopy(self._matrix)
        other._patterns = self._patterns
        other._form = self._form
        return other

    def prepare(self, run: Run, here: Evidence, before: Evidence | None) -> None:
        if before is not None:
            self._update(*_secant_pair(here, before))
        elif self._form is None:  # One probe gives the first matrix its scale.
            direction = np.where(here.residuals[: self.n].any(), -here.residuals[: self.n], here.x + 1.0)
            move = math.sqrt(run.problem.precision) * (largest(here.x) or 1.0) * direction / (largest(direction) or 1.0)
            move = run.problem.x_box.nearest(here.x + move) - here.x
            self._matrix.resize(self.n)
            self._update(move, _gradient_change(run, here, move))

    def _update(self, step: Vector, change: Vector) -> None:
        self._matrix.update(step, change)
        scale, rows, middle = self._matrix.compact_form()
        self._form = scale, rows.copy(), np.asarray(np.linalg.pinv(middle, hermitian=True), dtype=float)

    def times(self, step: Vector) -> Vector:
        assert self._form is not None
        scale, rows, inverse = self._form
        return np.asarray(scale * step - (inverse @ (rows @ step)) @ rows)

    def minimiser(self, run: Run, here: Evidence, working: WorkingSet) -> tuple[Vector, Vector] | None:
        """By conjugate gradients, projected on the constraints that are held."""
        ones = np.ones(self.n)
        free = working.is_free
        solver = _factored(run, self._patterns, here, working, ones, ones)
        step = working.moves + solver.solve(np.zeros(self.n), _left_of_gaps(here, working))[0]
        residual = solver.solve(-(here.g + self.times(step)) * free)[0]
        direction = residual
        size = float(residual @ residual)
        goal = _CG_TOLERANCE**2 * size
        for _ in range(_CG_STEPS):
            image = self.times(direction) * free
            if size <= goal or not (curvature := float(direction @ image)) > 0:
                break
            step = step + size / curvature * direction
            residual = solver.rough(residual - size / curvature * image)
            before = size
            size = float(residual @ residual)
            direction = residual + size / before * direction
        step += solver.solve(np.zeros(self.n), working.is_active * (working.gaps - here.matrix @ step))[0]
        return step, solver.solve(-(here.g + self.times(step)) * free)[1]


def _secant_pair(here: Evidence, before: Evidence) -> tuple[Vector, Vector]:
    return here.x - before.x, here.lagrangian_gradient - before.g - transposed_times(before.matrix, here.multipliers)


def _gradient_change(run: Run, here: Evidence, move: Vector) -> Vector:
    return gradient_change(run, here.multipliers, run.problem.bounds, here.x, here.lagrangian_gradient, move)


def _left_of_gaps(here: Evidence, working: WorkingSet) -> Vector:
    return np.asarray(working.is_active * (working.gaps - here.matrix @ working.moves))


def _typical(entries: Vector | Matrix, here: Evidence) -> Vector:
    return np.full(here.x.size, largest(entries) or largest(here.g) / (largest(here.x) or 1.0) or 1.0)


def _factored(
    run: Run,
    patterns: KktPatterns,
    here: Evidence,
    working: WorkingSet,
    diagonal: Vector,
    sizes: Vector,
    *hessian: Sparse,
    shift: float | None = None,
) -> KktSolver:
    """What is held gets zeros in place of its entries, so that the pattern stays."""
    run.count_factorizations()
    jacobian = times_rows(times_columns(here.matrix, working.is_free.astype(float)), working.is_active.astype(float))
    squares = with_entries(here.matrix, here.matrix.data**2) @ (1 / sizes)
    is_empty = with_entries(jacobian, np.abs(jacobian.data)) @ sizes == 0
    regularisation = np.where(is_empty, np.where(working.is_active & (squares > 0), _DEPENDENT * squares, 1.0), 0.0)
    matrix = patterns.matrix(jacobian, *hessian)
    return matrix.factor(np.where(working.is_free, diagonal, sizes), sizes, regularisation, shift)


def _dense_minimiser(run: Run, hessian: Matrix, here: Evidence, working: WorkingSet) -> tuple[Vector, Vector] | None:
    run.count_factorizations()
    free = working.is_free.nonzero()[0]
    rows = working.is_active.nonzero()[0]
    jacobian = here.matrix.toarray()
    size = free.size
    typical = _typical(hessian, here)[0]
    normals = jacobian[rows]
    matrix = np.zeros((size + rows.size,) * 2)
    matrix[:size, :size] = hessian[free][:, free]
    matrix[size:, :size] = normals[:, free]
    dependent = _DENSE_DEPENDENT * (np.sum(normals**2, axis=1) / typical + _EMPTY_ROW)
    matrix.flat[:: len(matrix) + 1] += np.append(np.full(size, _DENSE_PROXIMAL * typical), -dependent)
    right_side = np.append(-(here.g + hessian @ working.moves)[free], working.gaps[rows] - normals @ working.moves)
    step = working.moves.copy()
    multipliers = np.zeros(here.c.size)
    if right_side.size:
        factors, pivots, solution, is_singular = lapack.dsysv(matrix, right_side, lower=True)
        # Each block of two pivots has one eigenvalue of each sign.
        positive = np.count_nonzero(factors.diagonal()[pivots > 0] > 0) + np.count_nonzero(pivots < 0) // 2
        if is_singular or positive != size or not finite(solution):
            return None
        step[free] = solution[:size]
        multipliers[rows] = solution[size:]
    return step, multipliers
