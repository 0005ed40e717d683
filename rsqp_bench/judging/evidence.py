"""What is known at a point, to first order."""

import math
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from rsqp_bench.arrays import Matrix, Sparse, Vector, finite, largest, norm1
from rsqp_bench.judging import settings
from rsqp_bench.judging.parts import Parts
from rsqp_bench.judging.signed import Weights, residual_floor, signed_multipliers
from rsqp_bench.judging.stationarity import least_squares_multipliers
from rsqp_bench.linalg.jacobian import Jacobian, as_jacobian
from rsqp_bench.linalg.scaling import DENSE_LIMIT, magnitudes, transposed_times
from rsqp_bench.problems.fit import fit_of, is_stated_fit
from rsqp_bench.problems.kind import kind_of
from rsqp_bench.problems.probes import Guarded
from rsqp_bench.problems.problem import Problem
from rsqp_bench.problems.typical import moves_that_fits_notice, noticed_moves, stated_sizes, typical_sizes

_SAME_FOR_ANY_MULTIPLIERS = frozenset(
    {"operator", "is_finite", "violations", "infeasibility", "distances", "is_fixed", "rounding", "parts", "_weights"}
)
_AT_ITS_LIMIT = 5e-14
"""Of a value: a distance that is lost in its last digits. No barrier comes nearer than that."""


@dataclass(frozen=True, eq=False)
class Evidence:
    """Values and derivatives in the problem's own units, and what follows from them.

    A solver gets one from `Point(run, x).evidence`, and offers it to its run.
    """

    problem: Problem
    x: Vector
    f: float
    c: Vector
    g: Vector
    jacobian: object
    """J as the model gives it. `operator` serves for any kind of model, and `matrix` where there is one."""
    given: Vector | None = None
    """Multipliers to use in place of those that would be fitted."""
    noise: Vector | None = None
    """In f and in each constraint, where it has been measured."""

    @classmethod
    def at(cls, problem: Problem, x: Vector) -> "Evidence":
        """Evaluate at x, at nobody's expense."""
        return cls(problem, x, *problem.values(x), *problem.derivatives(x))

    @classmethod
    def if_defined(cls, problem: Problem, x: Vector) -> "Evidence | None":
        """The same at a point that no solver asked for; None outside the model's domain."""
        model = Guarded(problem)
        with np.errstate(all="ignore"):
            f, c = model.values(x)
            if not (math.isfinite(f) and finite(c)):
                return None
            point = cls(problem, x, f, c, *model.derivatives(x))
        return point if point.is_finite else None

    @cached_property
    def operator(self) -> Jacobian:
        """J in any form."""
        return as_jacobian(self.jacobian)

    @property
    def matrix(self) -> Sparse:
        """J as a CSR array. Asking a simulator for it skips the run."""
        return self.operator.matrix

    @property
    def is_small(self) -> bool:
        """Whether dense factorizations suit J."""
        return max(self.x.size, self.c.size) <= DENSE_LIMIT

    @property
    def objective(self) -> float:
        """f in the model's own sense."""
        return -self.f if self.problem.maximise else self.f

    @cached_property
    def is_finite(self) -> bool:
        """Whether f, c, g and J all are."""
        return math.isfinite(self.f) and finite(self.c) and finite(self.g) and self.operator.is_finite

    def digest(self) -> int:
        """Of the contents as they are now, so that an array which was changed later does not match."""
        return hash((self.f, self.operator.digest(), *(part.tobytes() for part in (self.x, self.c, self.g))))

    def what_is_not_finite(self) -> str:
        """The first value that is not finite, or else the first such derivative, by the model's own names."""
        name_of = self.problem.name_of
        n = self.x.size
        if not math.isfinite(self.f):
            return f"the value of the objective is {self.objective}"
        if not finite(self.c):
            row = int(np.isfinite(self.c).argmin())
            return f"the value of the constraint {name_of(n + row)} is {self.c[row]}"
        if not finite(self.g):
            return f"the derivative of the objective by {name_of(int(np.isfinite(self.g).argmin()))} is not finite"
        if not kind_of(self.problem).gives_matrix:
            return "the linearization's h_y or h_u is not finite"
        entries = self.matrix.tocoo()
        first = np.isfinite(entries.data).argmin()
        constraint = name_of(n + entries.row[first])
        return f"the derivative of the constraint {constraint} by {name_of(entries.col[first])} is not finite"

    @cached_property
    def violations(self) -> Vector:
        """Of each variable's bounds, and then of each constraint."""
        return np.concatenate([self.problem.x_box.violations(self.x), self.problem.c_box.violations(self.c)])

    @cached_property
    def distances(self) -> Matrix:
        """How far each variable, and then each constraint, is from its bounds: row 0 downwards and row 1 upwards."""
        x_box = self.problem.x_box
        c_box = self.problem.c_box
        parts = self.x - x_box.lower, self.c - c_box.lower, x_box.upper - self.x, c_box.upper - self.c
        return np.concatenate(parts).reshape(2, -1)

    @cached_property
    def is_fixed(self) -> Any:
        """A mask of the fixed variables, and then of the equalities."""
        return np.concatenate([self.problem.x_box.is_fixed, self.problem.c_box.is_fixed])

    @cached_property
    def rounding(self) -> Vector:
        """The violations that rounding alone can explain, or noise that is small beside its constraint."""
        sizes = np.abs(self.x)
        explained: Vector = settings.ROUNDING * np.concatenate([sizes, self.operator.terms(sizes)])
        if self.noise is not None:
            explained[sizes.size :] += np.minimum(settings.NOISE_MARGIN * self.noise[1:], self.loudest_noise)
        return explained

    @property
    def unexplained_violations(self) -> Vector:
        """What is left of the `violations` beyond `rounding`."""
        return np.maximum(self.violations - self.rounding, 0.0)

    @cached_property
    def loudest_noise(self) -> Vector:
        """The largest violation of each constraint that noise may ever excuse."""
        return settings.LOUDEST * self.operator.terms(np.maximum(np.abs(self.x), np.abs(self.problem.x0)))

    @property
    def is_within_loudest_noise(self) -> bool:
        """Whether noise could excuse the violation of every constraint."""
        return bool(np.all(self.violations[self.x.size :] <= self.loudest_noise))

    def is_feasible(self, tolerance: float) -> bool:
        """Whether every violation is within the tolerance, or within rounding."""
        if self.infeasibility <= tolerance:
            return True
        # This bound on `rounding` settles most points at little cost.
        bound = settings.ROUNDING * max(1.0, self.operator.largest_entry) * norm1(self.x)
        if self.noise is None and not self.infeasibility <= bound:
            return False
        return bool(np.all(self.violations <= np.maximum(tolerance, self.rounding)))

    @cached_property
    def infeasibility(self) -> float:
        """The largest violation of a constraint or a bound."""
        return largest(self.violations if self.problem.is_general else self.c)

    @cached_property
    def multipliers(self) -> Vector:
        """The best λ that the harness finds, unless one is given."""
        if self.given is not None:
            return self.given
        if not self.problem.is_general:
            return least_squares_multipliers(self.g, self.matrix)
        return self.fitted().multipliers

    def with_multipliers(self, multipliers: Vector | None) -> "Evidence":
        """The same point with this λ. Any λ is a certificate, whoever found it, since its residual is checked."""
        point = replace(self, given=multipliers if multipliers is not None and finite(multipliers) else None)
        vars(point).update((name, value) for name, value in vars(self).items() if name in _SAME_FOR_ANY_MULTIPLIERS)
        return point

    def as_point_of(self, problem: Problem) -> "Evidence":
        """The same point, whose further evaluations go through this copy of its problem."""
        if problem is self.problem:
            return self
        point = copy(self)
        object.__setattr__(point, "problem", problem)
        return point

    def fitted(self, steps: int = settings.FIT_STEPS) -> "Evidence":
        """Under bounds, the same point with a better λ, from at most so many steps that begin at the given one."""
        return self.with_multipliers(signed_multipliers(*self._fit, self.given, steps))

    @property
    def least_stationarity(self) -> float:
        """Under bounds, a floor for `stationarity` under any λ, at a fraction of the cost of fitting one."""
        return residual_floor(*self._fit) / max(1.0, largest(self.g))

    @property
    def _fit(self) -> tuple[Vector, Sparse, Any, Weights]:
        is_inequality = ~self.problem.c_box.is_fixed
        weights = self._weights.part(np.concatenate([np.ones(self.x.size, dtype=bool), is_inequality]))
        return self.g, self.matrix, is_inequality, weights

    @property
    def bound_multipliers(self) -> Vector:
        """z with g + Jᵀλ + z ≈ 0: negative at a lower bound and positive at an upper one, like λ."""
        lower, upper = self.problem.x_box
        faced = np.where(self.lagrangian_gradient > 0, lower, upper)
        return np.where(np.isfinite(faced), -self.lagrangian_gradient, 0.0)

    @cached_property
    def _weights(self) -> Weights:
        """min(1, the distance to the bound that the sign points to), and 0 for an equality."""
        n = self.x.size
        weights = np.minimum(1.0, np.abs(self.distances))
        weights *= np.abs(self.distances) > _AT_ITS_LIMIT * np.abs(np.concatenate([self.x, self.c]))
        weights[:, :n] *= self.distances[:, :n] > 0
        weights[:, n:] *= ~self.problem.c_box.is_fixed
        return Weights(weights[0], weights[1])

    @cached_property
    def lagrangian_gradient(self) -> Vector:
        """g + Jᵀλ."""
        return self.g + self.operator.transposed_times(self.multipliers)

    @cached_property
    def residuals(self) -> Vector:
        """g + Jᵀλ. With bounds, −λ follows, and each entry is weighed by the distance to its bound."""
        if not self.problem.is_general:
            return self.lagrangian_gradient
        entries = np.concatenate([self.lagrangian_gradient, -self.multipliers])
        return self._weights.of(entries) * entries

    @cached_property
    def residual(self) -> float:
        """The largest of the `residuals`; NaN where the problem is not finite."""
        return largest(self.residuals) if self.is_finite else math.nan

    @cached_property
    def parts(self) -> Parts:
        """For the harness: the sets of variables and constraints that J links together here."""
        return Parts.of(self.matrix)

    @cached_property
    def gradient_scales(self) -> Vector | float:
        """For each of the `residuals`: the largest entry of g in its part, and at least 1.

        What a bound holds back, such as the price of a slack, counts only for its own variable.
        """
        own = np.abs(self.g)
        if not largest(own) > 1:
            return 1.0
        if not self.problem.is_general:
            return np.maximum(self.parts.greatest(own)[: own.size], 1.0)
        scales = self.parts.greatest(np.where(self.problem.x_box.is_bounded, self.balanced_gradient, own))
        scales[: own.size] = np.maximum(scales[: own.size], own)
        return np.maximum(scales, 1.0)

    @property
    def balanced_gradient(self) -> Vector:
        """For the harness: as much of each |gᵢ| as the constraints hold back."""
        return np.minimum(np.abs(self.g), np.abs(self.lagrangian_gradient - self.g))

    @cached_property
    def stationarity(self) -> float:
        """The largest of the `residuals`, each over its gradient's scale; NaN where the problem is not finite."""
        return largest(self.residuals / self.gradient_scales) if self.is_finite else math.nan

    @cached_property
    def terms(self) -> float:
        """The size of the terms that cancel in g + Jᵀλ."""
        return largest(self.terms_by_part)

    @cached_property
    def terms_by_part(self) -> Vector:
        """For the harness: the same for each variable and constraint, within its part."""
        return self.parts.greatest(np.abs(self.g) + transposed_times(magnitudes(self.matrix), np.abs(self.multipliers)))

    @cached_property
    def noticed_moves(self) -> Vector:
        """For the harness: each variable's shortest move that changes f or a constraint by as much as its terms."""
        return noticed_moves(self.x, self.f, self.violations[self.x.size :], self.g, self.matrix)

    @cached_property
    def typical_sizes(self) -> Vector:
        """Of the variables, if this point is a start."""
        if not (self.is_finite and kind_of(self.problem).gives_matrix):
            return stated_sizes(self.x, self.problem.x_box)
        noticed = self.noticed_moves
        if is_stated_fit(self.problem) and (fit := fit_of(self.problem)):
            noticed = np.fmin(noticed, moves_that_fits_notice(self.x, fit.residuals(self.x), fit.jacobian(self.x)))
        return typical_sizes(self.x, self.problem.x_box, noticed)
