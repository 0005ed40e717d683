"""How a solution moves with the parameters, and the inverse of its reduced Hessian."""

import warnings
from collections.abc import Iterable
from contextlib import suppress
from functools import cached_property

import numpy as np
import scipy

from rsqp_bench.arrays import Matrix, Vector, largest
from rsqp_bench.errors import InputError, unknown
from rsqp_bench.judging.evidence import Evidence
from rsqp_bench.judging.matrix.active_set import ActiveSet
from rsqp_bench.judging.reference import Reference
from rsqp_bench.linalg.least_norm import LeastNorm
from rsqp_bench.linalg.scaling import times_columns
from rsqp_bench.memory import require_memory
from rsqp_bench.problems import views
from rsqp_bench.problems.kind import kind_of
from rsqp_bench.problems.nominal import in_nominal_units, nominal_sizes, units_of
from rsqp_bench.problems.probes import lagrangian_gradient
from rsqp_bench.problems.problem import Problem
from rsqp_bench.run.run import Run
from rsqp_bench.run.start import Start, divided
from rsqp_bench.solvers.solve import Result
from rsqp_bench.sqp.warm.newton import ActiveSetNewton
from rsqp_bench.status import Stop

_SINGULAR_EXACT = 1e-12
"""Beside the diagonal of an exact reduced Hessian: an eigenvalue that rounding could have made."""
_SINGULAR_DIFFERENCED = 1e-8
"""The same for one that comes from differences of gradients."""
_DIFFERENCE_ERROR = 0.01
"""Of the root of the gradients' precision: a further floor for that eigenvalue."""
_LEAST_DIAGONAL = 1e-14
"""Of the reduced Hessian's largest entry."""
_MARGIN = 10.0
"""An error that is known only roughly is multiplied by this."""
_PARAMETER_STEP = 1e-6
"""Of each parameter: the step that shows how the limits move with it."""
_LEAST_PARAMETER = 1e-2
"""A smaller parameter gets the step of one this large."""
_SAME_F = 1e-3
"""A result belongs to another problem if f differs by more than this share."""
_LEAST_MISMATCH = 1e-9
_COPIES_OF_Z = 6
_INVOLVED = 1e-3
_MOST_NAMED = 8
_POLISHED = 1e-10
_POLISHING_STEPS = 30


class Sensitivity:
    """At one solution, with its active constraints held. Build one with `sensitivity`."""

    def __init__(self, point: Evidence) -> None:
        self._point = point
        self._sizes = Reference.of(point.problem, _POLISHED, is_first_order=True).sizes_at(point.x)
        problem = point.problem
        n = point.x.size
        self._units = np.full(n, units_of(problem))
        active = ActiveSet(point, problem, self._sizes)
        self._is_held = active.is_active
        self._at_lower = active.inward > 0
        self._free = (~active.is_active[:n]).astype(float)
        self._rows = np.flatnonzero(active.is_active[n:])
        self._system = LeastNorm(times_columns(point.matrix[self._rows], self._free))
        self.weakly_active = tuple(map(problem.name_of, np.flatnonzero(active.is_weak).tolist()))
        """The limits that are active with a multiplier of 0. They are held, so derivatives hold on one side only."""
        self._basis, values, errors = self._eigenvectors()
        self._is_flat = np.abs(values) <= errors
        self._values = values
        moves = np.abs(self._basis[:, self._is_flat]) / self._sizes[:, np.newaxis]
        self._is_undetermined = (moves > _INVOLVED * moves.max(axis=0, initial=0.0)).any(axis=1)
        self.undetermined = tuple(map(problem.name_of, np.flatnonzero(self._is_undetermined).tolist()))
        """The variables that can move together without changing f. In a fit, the data cannot tell them apart."""
        self.caveats = tuple(self._caveats())
        """A sentence for each of those two faults, and for a point that is no minimum."""

    @cached_property
    def dx_dp(self) -> Matrix:
        """n × (the number of parameters). It is NaN for the `undetermined` variables."""
        point = self._point
        n = self._point.x.size
        if (parameters := point.problem.parameters) is None:
            raise InputError(f"{point.problem.name} has no parameters; they are CasADi's p, or Pyomo's mutable Params")
        slopes = parameters.model.by_parameters(parameters.values, point.x, point.multipliers)
        limits = self._limits()
        gaps = (limits[n:] - slopes[n:] - point.matrix @ limits[:n])[self._rows]
        across = limits[:n] + np.array([self._free * self._system.step(-gap) for gap in gaps.T]).T
        moves = across - self._inverse(self._basis) @ (self._basis.T @ (slopes[:n] + self._hessian_times(across)))
        moves[self._is_undetermined] = np.nan
        return np.asarray(moves * self._units[:, np.newaxis])

    def inverse_reduced_hessian(self, variables: Iterable[int | str]) -> Matrix:
        """Z(ZᵀWZ)⁻¹Zᵀ for these variables, by index or by name. It is infinite for the `undetermined` ones.

        If f is half the sum of the squared residuals, each over its standard deviation, this is their covariance.
        """
        places = [self._place(each) for each in ([variables] if isinstance(variables, str) else variables)]
        rows = self._basis[places] * self._units[places, np.newaxis]
        is_undetermined = self._is_undetermined[places]
        matrix = self._inverse(rows) @ rows.T
        matrix[np.ix_(is_undetermined, is_undetermined)] = np.inf
        return np.asarray(matrix)

    def _inverse(self, rows: Matrix) -> Matrix:
        return np.asarray(rows / np.where(self._is_flat, np.inf, self._values))

    def _place(self, variable: int | str) -> int:
        problem = self._point.problem
        if isinstance(variable, str):
            names = [problem.name_of(j) for j in range(problem.n)]
            if variable not in names:
                raise unknown("variable", variable, names)
            return names.index(variable)
        if not (isinstance(variable, int | np.integer) and -problem.n <= variable < problem.n):
            raise InputError(f"a variable is a name or an index below {problem.n}, not {variable!r:.60}")
        return int(variable)

    def _caveats(self) -> Iterable[str]:
        def listed(names: tuple[str, ...]) -> str:
            ordered = sorted(names, key=lambda name: "[" in name)  # A fit's parameters seldom stand in arrays.
            return ", ".join(ordered[:_MOST_NAMED]) + f" and {len(names) - _MOST_NAMED} more" * (
                len(names) > _MOST_NAMED
            )

        if self.weakly_active:
            yield f"a limit is weakly active, so the derivatives hold on one side only: {listed(self.weakly_active)}"
        if self.undetermined:
            yield f"the reduced Hessian is singular, and the data cannot tell these apart: {listed(self.undetermined)}"
        if np.any(self._values[~self._is_flat] < 0):
            yield "the reduced Hessian is indefinite, so this point is no minimum"

    def _eigenvectors(self) -> tuple[Matrix, Vector, Vector]:
        """A basis in which the reduced Hessian is diagonal, that diagonal, and its errors."""
        point = self._point
        n = self._point.x.size
        freedom = max(int(self._free.sum()) - self._system.rank, 0)
        require_memory(_COPIES_OF_Z * n * freedom, f"the reduced Hessian for {freedom:,} degrees of freedom")
        if not freedom:
            return np.zeros((n, 0)), np.zeros(0), np.zeros(0)
        draws = self._free * self._sizes * np.random.default_rng(0).normal(size=(freedom, n))
        z = np.array([self._free * self._system.project(self._system.project(draw)) for draw in draws]).T
        independent = scipy.linalg.qr(z.T / self._sizes, mode="r", pivoting=True)[1][:freedom]
        z = np.linalg.solve(z[independent].T, z.T).T * self._sizes[independent]
        reduced = z.T @ self._hessian_times(z)
        scales = np.sqrt(np.maximum(np.abs(reduced.diagonal()), _LEAST_DIAGONAL * largest(reduced) or 1.0))
        values, vectors = np.linalg.eigh((reduced + reduced.T) / 2 / np.outer(scales, scales))
        # What is left of the gradient bends a valley of solutions by about its own size.
        residuals = np.abs(point.lagrangian_gradient @ z) / scales**2
        least = (
            _SINGULAR_EXACT
            if point.problem.has_hessian
            else max(_SINGULAR_DIFFERENCED, _DIFFERENCE_ERROR * point.problem.precision**0.5)
        )
        return (z / scales) @ vectors, values, np.maximum(least, _MARGIN * residuals @ vectors**2)

    def _hessian_times(self, columns: Matrix) -> Matrix:
        point = self._point
        problem = self._point.problem
        if problem.has_hessian:
            return np.asarray(problem.hessian(point.x, point.multipliers) @ columns)

        def gradient(move: Vector) -> Vector:
            return lagrangian_gradient(problem, point.multipliers, problem.x_box.nearest(point.x + move))

        room = np.where(self._free > 0, np.minimum(*point.distances)[: point.x.size] / 2, np.inf)
        steps = np.minimum(problem.precision ** (1 / 3) * self._sizes, room)
        lengths = [1 / (largest(column / steps) or 1.0) for column in columns.T]
        return np.array(
            [(gradient(h * d) - gradient(-h * d)) / (2 * h) for h, d in zip(lengths, columns.T, strict=True)]
        ).T

    def _limits(self) -> Matrix:
        """How each limit that is held, on x and then on c, moves with each parameter. Most are linear in them."""
        parameters = self._point.problem.parameters
        assert parameters is not None

        def held(p: Vector) -> Vector:
            (x_lower, x_upper), (c_lower, c_upper) = parameters.limits(p)
            sides = np.where(self._at_lower, np.append(x_lower, c_lower), np.append(x_upper, c_upper))
            return np.where(self._is_held, sides, 0.0)

        p = parameters.values
        moves = np.diag(_PARAMETER_STEP * np.maximum(np.abs(p), _LEAST_PARAMETER))
        return np.array([(held(p + move) - held(p - move)) / (2 * move.sum()) for move in moves]).T


def _polished(point: Evidence, start: Start | None) -> Evidence:
    """A barrier leaves it open which limits are active. Newton's method on the active set lands on them."""
    run = Run(point.problem, point.x, _POLISHED, _POLISHING_STEPS, check="first-order", start=start)
    with suppress(Stop):
        ActiveSetNewton().finish(run, point.problem.has_hessian)
    return Evidence.at(point.problem, run.x).with_multipliers(run.verdict(run.x).multipliers) if run.trace else point


def sensitivity(problem: Problem, result: Result) -> Sensitivity:
    """The sensitivities at a solution, from exact second derivatives, or else from differences of gradients.

    Each of its `caveats` is also given as a warning.
    """
    if not (isinstance(problem, Problem) and isinstance(result, Result)) or not kind_of(problem).gives_matrix:
        raise InputError("sensitivity needs a Problem that is no simulator, and the Result of solving it")
    if not result.solved:
        raise InputError(f"sensitivities need a solution, and this point is none: {result.reason}")
    start = result.start
    x = problem.point(result.x)
    if (sizes := nominal_sizes(problem)) is not None:
        start = divided(start, sizes)
        x = x / sizes
    problem = views.with_central_differences(views.afresh(in_nominal_units(problem)))
    with np.errstate(all="ignore"):
        point = Evidence.at(problem, x).with_multipliers(result.multipliers)
        mismatch = abs(point.objective - result.objective) + point.infeasibility
        if not mismatch <= _SAME_F * abs(result.objective) + _MARGIN * result.infeasibility + _LEAST_MISMATCH:
            raise InputError("the result is not that of this problem; pass the copy that has the same parameters")
        found = Sensitivity(_polished(point, start) if kind_of(problem).gives_derivatives else point)
    for caveat in found.caveats:
        warnings.warn(caveat, stacklevel=2)
    return found
