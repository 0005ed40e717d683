"""How a solution moves with the parameters, and how well a fit determines its variables."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np

from rsqp_bench.arrays import Matrix, Vector, finite
from rsqp_bench.errors import InputError, unknown
from rsqp_bench.judging.evidence import Evidence
from rsqp_bench.judging.matrix.free_directions import FreeDirections
from rsqp_bench.memory import require_memory
from rsqp_bench.problems import views
from rsqp_bench.problems.fit import fit_of, is_stated_fit
from rsqp_bench.problems.kind import kind_of
from rsqp_bench.problems.nominal import in_nominal_units, nominal_sizes, units_of
from rsqp_bench.problems.problem import Problem
from rsqp_bench.problems.simulators.jacobian import SimulatorJacobian
from rsqp_bench.run.start import divided
from rsqp_bench.solvers.covariance import Covariance, simulators_directions
from rsqp_bench.solvers.kinks import LEAST_PARAMETER, PARAMETER_STEP, has_jump, has_kink
from rsqp_bench.solvers.near_bounds import SLIGHT, bounds_by_data, released_by_slope, slopes_on_bounds
from rsqp_bench.solvers.polish import MARGIN, SAME_F, local_sizes, polished_point, typical_sizes_of
from rsqp_bench.solvers.reduced_hessian import ReducedHessian
from rsqp_bench.solvers.solve import Result

Variables = Iterable[int | str]
_LOST = 1e-10
"""Of a limit: a change that has too few digits."""
_LEAST_MISMATCH = 1e-9
_MISSED = 0.01
"""Of its terms: what a linearised equality may be left with."""
_PINNED = 1e-8
"""Of its size: the free directions move a variable by no more than this if a limit holds it."""
_MOST_NAMED = 8
_SETTLED = 1e-5
"""Of its size: a variable or a constraint that is held further than this from its limit is in doubt."""
_ABRUPT = "the curvature jumps or vanishes here, so the derivatives of these may not exist"


class Sensitivity:
    """At one solution, with its active constraints held. Build one with `sensitivity`."""

    def __init__(self, point: Evidence) -> None:
        problem = point.problem
        self._units = np.full(problem.n, units_of(problem))
        self._free: FreeDirections | None = None
        is_weak = is_kinked = np.zeros(problem.n + problem.m, dtype=bool)
        if kind_of(problem).gives_matrix:
            self._typical = typical_sizes_of(problem)
            self._sizes = local_sizes(point, self._typical)
            by_data = bounds_by_data(point, self._sizes, self._typical)
            is_released = by_data.is_released | released_by_slope(point, self._sizes)
            self._free = free = FreeDirections(point, self._sizes, is_released, by_data.is_firm)
            self._is_firm = by_data.is_firm
            self._basis = free.basis
            self._is_held = free.is_held
            is_weak = free.active.is_weak & ~is_released & ~by_data.is_firm
            is_kinked = free.is_dependent & ~is_weak
            point = point.with_multipliers(free.multipliers()) if free.is_dependent.any() else point
        else:
            self._basis, self._sizes, self._is_held, is_weak = simulators_directions(point)
            self._typical = self._sizes
        self._point = point
        self.weakly_active = self._names(is_weak | self._is_in_reach_of_bound())
        """The limits that are active with a multiplier of 0, or in a fit lie within 0.03 standard errors."""
        self.undetermined = self._names((self._covariance if is_stated_fit(problem) else self._hessian).is_undetermined)
        """The variables that can move together without changing f. In a fit, the data cannot tell them apart."""
        self.caveats = tuple(self._first_caveats(self._names(is_kinked)))
        """A sentence for each doubt, with the names. Asking for `dx_dp` or a variance can add one."""

    @cached_property
    def dx_dp(self) -> Matrix:
        """n × (the number of parameters). It is NaN for the `undetermined` variables."""
        point = self._point
        n = self._point.x.size
        if (parameters := point.problem.parameters) is None or self._free is None:
            raise InputError(f"{point.problem.name} has no parameters; they are CasADi's p, or Pyomo's mutable Params")
        hessian = self._hessian
        slopes = parameters.model.by_parameters(parameters.values, point.x, point.multipliers)
        if kinked := list(compress(parameters.names, has_kink(point))):
            self._add_caveat(
                f"the model has a kink, so the derivatives by these hold on neither side: {_listed(kinked)}"
            )
        if infinite := list(compress(parameters.names, (not finite(column) for column in slopes.T))):
            self._add_caveat(
                f"the model's slopes by these are not finite, so nor are the derivatives: {_listed(infinite)}"
            )
        elif has_jump(point, slopes):
            self._add_caveat(
                "the model jumps at these values of its parameters, so the derivatives hold on one side at most"
            )
        if is_stated_fit(point.problem) and (in_doubt := self._in_doubt_beyond_covariance()):
            self._add_caveat(f"{_ABRUPT}: {_listed(in_doubt)}")
        limits = np.array(list(self._slopes_of_limits())).T
        gaps = limits[n:] - slopes[n:] - point.matrix @ limits[:n]
        across = limits[:n] + np.array([self._free.across(gap) for gap in gaps.T]).T
        moves = across - hessian.over_eigenvalues(hessian.basis) @ (
            hessian.basis.T @ (slopes[:n] + hessian.times(across))
        )
        moves[hessian.is_undetermined] = np.nan
        is_equality = point.is_fixed[n:]
        misses = np.abs(point.matrix @ (across - limits[:n]) - gaps)[is_equality]
        terms = (abs(point.matrix) @ np.abs(across) + np.abs(gaps))[is_equality]
        is_impossible = (misses > _MISSED * terms + _LOST * terms.max(axis=0, initial=0.0)).any(axis=0)
        if impossible := list(compress(parameters.names, is_impossible)):
            self._add_caveat(f"the active constraints conflict as soon as these change: {_listed(impossible)}")
            moves[:, is_impossible] = np.nan
        return np.asarray(moves * self._units[:, np.newaxis])

    def inverse_reduced_hessian(self, variables: Variables) -> Matrix:
        """Z(ZᵀWZ)⁻¹Zᵀ for these variables, by index or by name. It is infinite for the `undetermined` ones.

        It has the residuals' own curvature, and no estimate of their variance. For error bars, use `covariance`.
        """
        places = self._places(variables)
        rows = self._hessian.basis[places] * self._units[places, np.newaxis]
        return _with_infinities(self._hessian.over_eigenvalues(rows) @ rows.T, self._hessian.is_undetermined[places])

    def covariance(self, variables: Variables | None = None) -> Matrix:
        """Of a fit: s²(RᵀR)⁻¹ on the free directions, with R the residuals' Jacobian and s² their variance.

        The default is all the variables, or a simulator's controls. It is infinite for the `undetermined` ones.
        """
        places = self._places(variables)
        require_memory(len(places) ** 2, f"the covariance of {len(places):,} variables; name fewer,")
        rows = self._covariance.factor[places] * self._units[places, np.newaxis]
        return _with_infinities(rows @ rows.T, self._covariance.is_undetermined[places])

    def standard_errors(self, variables: Variables | None = None) -> Vector:
        """The roots of the covariance's diagonal, without forming the rest."""
        places = self._places(variables)
        errors = np.linalg.norm(self._covariance.factor[places], axis=1) * self._units[places]
        return np.where(self._covariance.is_undetermined[places], np.inf, errors)

    @cached_property
    def _hessian(self) -> ReducedHessian:
        if self._free is None:
            raise InputError("a simulator has no reduced Hessian to invert; of a fit, ask for the covariance")
        return ReducedHessian(self._point, self._basis, self._sizes)

    @cached_property
    def _covariance(self) -> Covariance:
        if (fit := fit_of(self._point.problem)) is None:
            raise InputError("a covariance needs residuals; build the problem with from_residuals or with_residuals")
        return Covariance(self._point, fit, self._basis, self._sizes, self._typical)

    def _places(self, variables: Variables | None) -> list[int]:
        """Warns of those whose variance is 0 only because a bound holds them."""
        problem = self._point.problem
        if variables is None:
            places = list(range(problem.states, problem.n))
        else:
            places = [self._place(each) for each in ([variables] if isinstance(variables, str) else variables)]
        is_on_bound = np.zeros(problem.n, dtype=bool)
        is_on_bound[places] = self._on_bounds()[places]
        caveat = f"a bound holds these, so their variance is 0 and says nothing: {_listed(self._names(is_on_bound))}"
        if is_on_bound.any():
            self._add_caveat(caveat)
        return places

    def _add_caveat(self, caveat: str) -> None:
        if caveat not in self.caveats:
            self.caveats += (caveat,)
            warnings.warn(caveat, stacklevel=4)

    def _on_bounds(self) -> Any:
        """A mask of the variables that a bound holds, or an inequality that reads them alone."""
        point = self._point
        on_bounds, on_limits = np.split(self._is_held & ~point.is_fixed, [point.x.size])
        if self._free is not None:
            rows = point.matrix[np.flatnonzero(on_limits)] != 0
            on_bounds[rows[np.flatnonzero(np.diff(rows.indptr) == 1)].indices] = True
        elif on_limits.any():
            is_pinned = np.linalg.norm(self._basis, axis=1) <= _PINNED * self._sizes
            on_bounds |= is_pinned & ~point.is_fixed[: point.x.size] & (np.arange(point.x.size) >= point.problem.states)
        return on_bounds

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

    def _names(self, mask: Any) -> tuple[str, ...]:
        return tuple(map(self._point.problem.name_of, np.flatnonzero(mask).tolist()))

    def _first_caveats(self, kinked: Sequence[str]) -> Iterator[str]:
        is_fit = is_stated_fit(self._point.problem)
        if self.weakly_active:
            doubt = "a limit is weakly active, or too near to tell, so the derivatives may hold on one side only"
            yield f"{doubt}: {_listed(self.weakly_active)}"
        if kinked:
            yield f"active limits depend on each other, so the derivatives hold on one side at most: {_listed(kinked)}"
        if unsettled := self._unsettled():
            yield f"polishing has failed, so these limits are only guessed to be active: {_listed(unsettled)}"
        if self.undetermined:
            has_differences = is_fit and not kind_of(self._point.problem).gives_derivatives
            cause = "other errors may be too small, and the differences" if has_differences else "and the data"
            yield f"the reduced Hessian is singular, {cause} cannot tell these apart: {_listed(self.undetermined)}"
        if is_fit and self._covariance.is_mostly_constant:
            yield "most of the sum of squares is a constant, which inflates every error unless it is a true residual"
        if is_fit and self._covariance.spare_data <= 0:
            yield "there are no more residuals than free variables, so their variance and the covariance are not known"
        elif is_fit and self._covariance.is_exact:
            yield "the data fit exactly, so the standard errors show only rounding, and x may be further off"
        elif is_fit and self._covariance.is_unfinished:
            yield "the point is more than a standard error from a better fit, whose scatter the errors are based on"
        if is_fit and not self._covariance.is_exact and (blurred := self._names(self._covariance.is_blurred)):
            yield f"the differences are too inexact for these, whose errors may be far too small: {_listed(blurred)}"
        if self._free is not None and (
            abrupt := self._names((self._covariance if is_fit else self._hessian).is_abrupt)
        ):
            yield f"{_ABRUPT}: {_listed(abrupt)}"
        if not is_fit and self._hessian.is_indefinite:
            yield "the reduced Hessian is indefinite, so this point is no minimum"

    def _in_doubt_beyond_covariance(self) -> tuple[str, ...]:
        """A fit's first caveats rest on its Jacobian, while `dx_dp` needs the whole Hessian."""
        is_said = self._covariance.is_undetermined | self._covariance.is_abrupt
        return self._names((self._hessian.is_undetermined | self._hessian.is_abrupt) & ~is_said)

    def _is_in_reach_of_bound(self) -> Any:
        """A mask of the free limits that cannot be told from active ones. A barrier stays clear of a weak one."""
        point = self._point
        distances = np.where(self._is_held | point.is_fixed, np.inf, np.minimum(*point.distances))
        if not np.isfinite(distances).any():
            return np.zeros_like(self._is_held)
        if is_stated_fit(point.problem):
            moves = SLIGHT * self._covariance.factor
        else:
            moves = self._hessian.error_in_x[:, np.newaxis]
        if isinstance(point.operator, SimulatorJacobian):
            changes = np.zeros((point.c.size, moves.shape[1]))
            changes[point.problem.states :] = point.operator.point.gradients[1:] @ moves
        else:
            changes = point.matrix @ moves
        return distances < np.append(np.linalg.norm(moves, axis=1), np.linalg.norm(changes, axis=1))

    def _unsettled(self) -> tuple[str, ...]:
        if self._free is None:
            return ()
        active = self._free.active
        is_limit = self._is_held & ~self._point.is_fixed
        # Where a logarithm keeps a trace from its bound, the slope on the bound is not finite.
        is_singular = ~np.isfinite(slopes_on_bounds(self._point, active))
        return self._names(is_limit & (((active.nearness > _SETTLED) & ~self._is_firm) | is_singular))

    def _slopes_of_limits(self) -> Iterator[Vector]:
        """For each parameter, how the limits that are held move, on x and then on c. Most are linear in them."""
        parameters = self._point.problem.parameters
        assert parameters is not None
        assert self._free is not None
        is_at_lower = self._free.active.inward > 0

        def held(place: int, move: float) -> Vector:
            p = parameters.values.copy()
            p[place] += move
            (x_lower, x_upper), (c_lower, c_upper) = parameters.limits(p)
            sides = np.where(is_at_lower, np.append(x_lower, c_lower), np.append(x_upper, c_upper))
            return np.where(self._is_held, sides, 0.0)

        def quotient(place: int, size: float) -> Vector:
            step = PARAMETER_STEP * size
            return (held(place, step) - held(place, -step)) / (2 * step)

        levels = np.abs(held(0, 0.0))
        for place, size in enumerate(np.abs(parameters.values).tolist()):
            slopes = quotient(place, size or LEAST_PARAMETER)
            if 0 < size < LEAST_PARAMETER:
                is_lost = np.abs(slopes) * PARAMETER_STEP * size < _LOST * levels
                slopes = np.where(is_lost, np.nan_to_num(quotient(place, LEAST_PARAMETER)), slopes)
            yield slopes


def _listed(names: Sequence[str]) -> str:
    ordered = sorted(names, key=lambda name: "[" in name)  # A fit's parameters seldom stand in arrays.
    rest = len(names) - _MOST_NAMED
    return ", ".join(ordered[:_MOST_NAMED]) + (f" and {rest} more" if rest > 0 else "")


def _with_infinities(matrix: Matrix, is_undetermined: Any) -> Matrix:
    matrix[np.ix_(is_undetermined, is_undetermined)] = np.inf
    return matrix


def sensitivity(problem: Problem, result: Result) -> Sensitivity:
    """The sensitivities at a solution, from exact second derivatives, or else from differences of gradients.

    Each of its `caveats` is also given as a warning. A simulator has only those of a fit.
    """
    is_problem = isinstance(problem, Problem) and (kind_of(problem).gives_matrix or is_stated_fit(problem))
    if not (is_problem and isinstance(result, Result)):
        raise InputError("sensitivity needs a Problem that is no simulator, or is a fit, and the Result of solving it")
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
        noise = None if problem.black_box is None else problem.black_box.noise
        errors = result.infeasibility + (0.0 if noise is None else float(noise.sum()))
        if not mismatch <= SAME_F * abs(result.objective) + MARGIN * errors + _LEAST_MISMATCH:
            raise InputError("the result is not that of this problem; pass the copy that has the same parameters")
        found = Sensitivity(polished_point(point, start))
    for caveat in found.caveats:
        warnings.warn(caveat, stacklevel=2)
    return found
