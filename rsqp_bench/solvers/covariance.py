"""The covariance of a fit's variables: s²·Z(ZᵀRᵀRZ)⁻¹Zᵀ, with R the residuals' Jacobian and Z the free directions."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy

from rsqp_bench.arrays import TINY, Matrix, Vector, generic_vector, largest, norm2
from rsqp_bench.judging.evidence import Evidence
from rsqp_bench.judging.fit_step import NEARLY_EXACT, is_within, terms_of
from rsqp_bench.judging.fit_trials import whitened_differences
from rsqp_bench.linalg.scaling import row_sizes
from rsqp_bench.problems.fit import Fit, fit_of
from rsqp_bench.problems.simulators.jacobian import SimulatorJacobian
from rsqp_bench.solvers.near_bounds import SLIGHT

_SINGULAR = 1e-10
"""Of the largest singular value, with each column of length 1."""
_MARGIN = 100.0
"""Differences resolve no singular value below so many times their precision."""
_COLUMN_MARGIN = 10.0
"""Nor one below so many times the errors of the columns that it combines."""
_NO_EFFECT = 1e-13
"""Of a residual's terms: a variable has none if a move of its size changes each by less."""
_INVOLVED = 1e-3
_ERROR_IN_BASIS = 1e-7
_POLISHING_STEPS = 5
_UNFINISHED = 0.03
"""Of ‖r‖: a part that a further step would remove, and that would show in the standard errors."""
_SLIGHT = 0.01
"""Of the standard errors."""
_ABRUPT = 0.1
"""Of a column's length."""
_ABOVE_NOISE = 30.0
_BLURRED = 0.1
"""Of a standard error: what a second measurement, with steps so many times the noise, may differ by."""
_SOLVE_ACCURACY = 1e-10
_ON_LIMIT = 1e-6


class Covariance:
    """It is kept as a factor with a column for each free direction, and never formed whole."""

    def __init__(self, point: Evidence, fit: Fit, basis: Matrix, sizes: Vector, typical: Vector) -> None:
        """The basis is in the `sizes`. A variable that ends near 0 has a `typical` size far above that."""
        residuals = fit.residuals(point.x)
        jacobian = fit.jacobian(point.x)
        is_moved = basis.any(axis=1)
        reduced = jacobian[:, np.flatnonzero(is_moved)] @ basis[is_moved]
        lengths = np.linalg.norm(reduced, axis=0)
        terms = terms_of(jacobian[:, np.flatnonzero(is_moved)], point.x[is_moved])
        effects = np.abs(reduced) / (np.abs(basis) / np.maximum(sizes, typical)[:, np.newaxis]).max(
            axis=0, initial=TINY
        )
        scales = np.minimum(terms, effects.max(axis=1, initial=0.0)) + np.abs(residuals)
        has_effect = (max(_NO_EFFECT, _MARGIN * point.problem.precision) * scales < effects.T).any(axis=1)
        reduced = reduced * has_effect
        lengths = np.where(has_effect, lengths, largest(lengths) + TINY)
        padding = np.zeros((max(basis.shape[1] - residuals.size, 0), basis.shape[1]))
        images, values, directions = np.linalg.svd(np.vstack([reduced / lengths, padding]), full_matrices=False)
        # A difference is as wrong for a variable that hardly changes the residuals as for one that does.
        errors = point.problem.precision * norm2(scales) * has_effect / (np.linalg.norm(effects, axis=0) + TINY)
        resolution = max(_SINGULAR, _MARGIN * point.problem.precision) * largest(values)
        floors = np.maximum(resolution, _COLUMN_MARGIN * np.abs(directions) @ errors)
        is_flat = values <= floors
        moves = basis / lengths @ directions.T
        self.spare_data = residuals.size - int(np.sum(~is_flat))
        """The degrees of freedom of s²."""
        inverse = moves[:, ~is_flat] / values[~is_flat]
        least = _least_residuals(point, fit, residuals, images[: residuals.size, ~is_flat], inverse)
        self.is_exact = is_within(least, terms, NEARLY_EXACT)
        """Whether the data show no scatter."""
        self.is_unfinished = residuals @ residuals - least @ least > least @ least / max(self.spare_data, 1)
        """Whether the point is more than a standard error from where those steps end."""
        is_constant = row_sizes(jacobian) == 0
        self.is_mostly_constant = norm2(least * is_constant) > norm2(least * ~is_constant)
        """Whether the sum of squares comes mostly from residuals that no variable changes."""
        self._deviation = float(np.sqrt(least @ least / self.spare_data if self.spare_data > 0 else np.nan))
        self.factor = inverse * self._deviation
        self.is_undetermined = involved(moves[:, is_flat], sizes) | beyond_errors(
            moves[:, is_flat], floors[is_flat], inverse
        )
        self._point = point
        self._fit = fit

    @cached_property
    def is_abrupt(self) -> Any:
        """A mask of the variables whose column of R changes greatly within a slight move, as at a kink."""
        point = self._point
        move = _SLIGHT * np.nan_to_num(self.factor) @ generic_vector(self.factor.shape[1])
        ahead, behind = (self._fit.jacobian(point.problem.x_box.nearest(point.x + sign * move)) for sign in (1, -1))
        changes, lengths = (scipy.sparse.linalg.norm(each, axis=0) for each in (ahead - behind, ahead))
        return (changes > _ABRUPT * lengths) & (move != 0) & ~self.is_undetermined

    @property
    def is_blurred(self) -> Any:
        """A mask of the variables whose errors change greatly when a noisy model is differenced along the factor."""
        point = self._point
        box = point.problem.black_box
        is_blurred = np.zeros(point.x.size, dtype=bool)
        if box is None or not (self.factor.size and self._deviation > 0):
            return is_blurred
        share = float(np.clip(_ABOVE_NOISE * norm2(box.residual_noise) / self._deviation, _SLIGHT, 1.0))
        moves, changes = whitened_differences(point, self._fit, share * self.factor, share * self._deviation)
        again = self._deviation * np.linalg.norm(moves @ np.linalg.pinv(changes), axis=1)
        errors = np.linalg.norm(self.factor, axis=1)
        return (np.abs(again - errors) > _BLURRED * errors) & ~self.is_undetermined


def _least_residuals(point: Evidence, fit: Fit, residuals: Vector, images: Matrix, inverse: Matrix) -> Vector:
    """After Gauss–Newton steps. Where the data are nearly exact, most of r is the solver's own error."""
    x = point.x
    for _ in range(_POLISHING_STEPS):
        removable = images.T @ residuals
        if not norm2(removable) > _UNFINISHED * norm2(residuals):
            break
        x = point.problem.x_box.nearest(x - inverse @ removable)
        if not norm2(polished := fit.residuals(x)) < norm2(residuals):
            break
        residuals = polished
    return residuals


def involved(directions: Matrix, sizes: Vector) -> Any:
    """A mask of the variables that take part in any of these columns."""
    moves = np.abs(directions) / sizes[:, np.newaxis]
    return (moves > _INVOLVED * moves.max(axis=0, initial=0.0)).any(axis=1)


def beyond_errors(flat: Matrix, errors: Vector, inverse: Matrix) -> Any:
    """The same without sizes: an error in the matrix turns a flat direction by at most that error times the inverse."""
    turns = np.outer(np.linalg.norm(inverse, axis=1), np.maximum(errors, _ERROR_IN_BASIS))
    return (np.abs(flat) > _MARGIN * turns).any(axis=1)


def simulators_directions(point: Evidence) -> tuple[Matrix, Vector, Any, Any]:
    """Those along which the states follow the controls and the limits are held, with the sizes.

    Then a mask of those limits, and one of the weak among them.
    """
    jacobian = point.operator
    assert isinstance(jacobian, SimulatorJacobian)
    problem = point.problem
    z = jacobian.null_space(_SOLVE_ACCURACY)
    of_controls = jacobian.control_sizes(z, problem.x0, problem.x_box)
    z = z * of_controls
    rows = np.vstack([z[problem.states :], jacobian.point.gradients[1:] @ z])
    places = np.append(np.arange(problem.states, problem.n), problem.n + np.arange(problem.states, problem.m))
    lengths = np.linalg.norm(rows, axis=1)
    is_held = np.zeros(problem.n + problem.m, dtype=bool)
    is_held[places] = np.minimum(*point.distances)[places] <= _ON_LIMIT * lengths
    normals = (rows / (lengths[:, np.newaxis] + TINY))[is_held[places]]
    basis = z @ scipy.linalg.null_space(normals) if len(normals) else z
    basis[is_held[: problem.n]] = 0.0
    is_weak = is_held & ~point.is_fixed
    if is_weak.any():
        is_weak[is_held] &= _strengths(point, z, normals) < SLIGHT
    sizes = np.append(np.full(problem.states, largest(z[: problem.states]) + TINY), of_controls)
    return basis, sizes, is_held, is_weak


def _strengths(point: Evidence, z: Matrix, normals: Matrix) -> Vector:
    """By how many standard errors each of these limits holds the fit back."""
    fit = fit_of(point.problem)
    assert fit is not None
    residuals = fit.residuals(point.x)
    inverse = np.linalg.pinv(fit.jacobian(point.x) @ z)
    rates = normals @ inverse
    multipliers = np.linalg.lstsq(rates.T, residuals)[0]
    deviation = norm2(residuals) / max(residuals.size - z.shape[1], 1) ** 0.5
    return np.asarray(np.abs(multipliers) * np.linalg.norm(rates, axis=1) / (deviation + TINY))
