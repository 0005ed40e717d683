"""Points of the barrier problem: min f_b = f − μ Σ log(distance to each bound) subject to c(x) − s = 0."""

import math
from functools import cached_property

import numpy as np
from scipy import sparse

from rsqp_bench.arrays import Sparse, Vector, finite, largest
from rsqp_bench.judging.evidence import Evidence
from rsqp_bench.linalg.jacobian import Jacobian, as_jacobian
from rsqp_bench.problems.fit import is_stated_fit
from rsqp_bench.problems.probes import no_derivatives, no_values
from rsqp_bench.sqp.barrier.problem import BarrierProblem
from rsqp_bench.sqp.iterate import Point

_DOMINATES = 10.0
"""The relaxation is to blame for an error that is so many times what is left without it."""
Slopes = tuple[Vector, Sparse]
"""g and J, in the problem's own variables."""


class Evaluation:
    """The model's own f, c, g and J at w, each paid for when first used. None depends on μ or on the slacks."""

    def __init__(self, problem: BarrierProblem, w: Vector) -> None:
        self.problem = problem
        self.x, self.overshoot = problem.own(w)

    @cached_property
    def values(self) -> tuple[float, Vector]:
        """NaN outside the relaxed bounds, where the model is not called."""
        run = self.problem.run
        return no_values(run.m) if self.x is None else run.values(self.x)

    @cached_property
    def derivatives(self) -> Slopes:
        """Likewise."""
        run = self.problem.run
        if self.x is None:
            return no_derivatives(run.m, run.n)
        return run.derivatives(self.x)

    @cached_property
    def gradient(self) -> Vector:
        """g in w."""
        return np.concatenate([self.derivatives[0][self.problem.free], np.zeros(self.problem.inequalities.size)])

    @cached_property
    def jacobian(self) -> Sparse:
        """J in w, with its rows in their own units."""
        if self.x is None:
            return sparse.csr_array((self.problem.run.m, self.problem.sides.size))
        return self.problem.extended(self.derivatives[1])

    @cached_property
    def evidence(self) -> Evidence:
        """The point as the harness sees it."""
        x = np.full(self.problem.run.n, math.nan) if self.x is None else self.x
        return Evidence(
            self.problem.run.problem, x, *self.values, *self.derivatives, noise=self.problem.run.noise.amounts
        )


class BarrierPoint(Point):
    """A point under one μ. Its slacks follow the constraints, so reading `x` evaluates them."""

    barrier: float

    def __init__(
        self, evaluation: Evaluation, w: Vector, barrier: float, slopes: Slopes, scales: Vector | None
    ) -> None:
        """`slopes` are from nearby. They extrapolate f and c between a bound and its relaxation."""
        super().__init__(evaluation.problem.run, w, scales)
        self.problem = evaluation.problem
        self.barrier = barrier
        self._evaluation = evaluation
        self._slopes = slopes

    @classmethod
    def beside(cls, seen: Evidence, problem: BarrierProblem, w: Vector, barrier: float) -> "BarrierPoint":
        """The first point of a barrier problem, at or near one that has been evaluated."""
        return cls(Evaluation(problem, w), w, barrier, (seen.g, seen.matrix), problem.scales)

    def moved(self, step: Vector) -> "BarrierPoint":
        w = self.x + step
        return BarrierPoint(Evaluation(self.problem, w), w, self.barrier, self._slopes, self._scales)

    def with_scales(self, scales: Vector | None) -> "BarrierPoint":
        if scales is None:
            return self
        return BarrierPoint(self._evaluation, self._proposed, self.barrier, self._slopes, scales)

    def as_origin(self, barrier: float) -> "BarrierPoint":
        """The same point as the origin of steps under this μ, with nothing evaluated again."""
        return BarrierPoint(self._evaluation, self._proposed, barrier, self._evaluation.derivatives, self._scales)

    def tightened(self) -> "BarrierPoint | None":
        """The nearest point under bounds that are relaxed less; None if there is none."""
        settings = self.problem.settings
        if self.problem.relaxation * settings.tightening < settings.least_relaxation:
            return None
        point = BarrierPoint.beside(self.evidence, *self.problem.tightened(self.x), self.barrier)
        return point if point.has_values and point.has_derivatives else None

    @property
    def is_held_back_by_relaxation(self) -> bool:
        """Whether what is left of the violation, or much of f, comes from how the bounds are relaxed.

        The model is evaluated a little inside them, which costs a variable's price times that margin.
        """
        seen = self.evidence
        if seen.infeasibility > _DOMINATES * self.infeasibility:
            return True
        overshoot = self._evaluation.overshoot
        if overshoot is None:
            return False
        margins = np.where(overshoot == 0, 0.0, np.minimum(*seen.distances)[: seen.x.size])
        return float(np.abs(seen.g) @ margins) > _DOMINATES * self.run.tolerance * abs(seen.f)

    @property
    def gain_left_in_fit(self) -> float:
        """At most f, at a feasible point of a fit. Elsewhere nothing is known, and it is infinite."""
        seen = self.evidence
        return seen.f if is_stated_fit(self.run.problem) and seen.is_feasible(self.run.tolerance) else math.inf

    def lowest_barrier(self, wanted: float, least: float, duals: Vector) -> float:
        """The μ that is wanted, but at least `least` times the strictest tolerance, and never above the present one."""
        sizes = np.abs(self.problem.sides.rates(self.x))
        # A distance is about μ/z, and must stay well above the rounding error in its variable.
        resolvable = self.problem.settings.least_distance * largest(duals * sizes)
        # That tolerance is on a gradient, which in tiny variables is far larger than f.
        size_of_f = min(self.problem.unit_of_f, self.gain_left_in_fit)
        tolerance = min(self.run.strictest_tolerance, self.run.tolerance * size_of_f)
        return max(wanted, min(max(least * tolerance, resolvable), self.barrier))

    @cached_property
    def x(self) -> Vector:
        """w. A slack takes its constraint's value, unless that would bring it much nearer a bound."""
        problem = self.problem
        if not problem.inequalities.size:
            return self._proposed
        lower, upper = problem.slack_box
        slacks = self._proposed[problem.n :]
        own = self._extrapolated[1][problem.inequalities]
        clears_lower = own - lower >= problem.settings.slack_reset * np.abs(slacks - lower)
        clears_upper = upper - own >= problem.settings.slack_reset * np.abs(upper - slacks)
        return np.concatenate([self._proposed[: problem.n], np.where(clears_lower & clears_upper, own, slacks)])

    @cached_property
    def distances(self) -> Vector:
        """From each bound."""
        return self.problem.sides.distances(self.x)

    @property
    def plain_gradient(self) -> Vector:
        """With any damping, which the bounds' multipliers must balance as they do the rest."""
        damping = self.problem.damping
        return self._evaluation.gradient if damping is None else self._evaluation.gradient + self.barrier * damping

    @cached_property
    def g(self) -> Vector:
        """∇f_b."""
        gradient: Vector = self.plain_gradient + self.problem.sides.gradient(self.barrier / self.distances)
        return gradient

    @cached_property
    def operator(self) -> Jacobian:
        jacobian = as_jacobian(self._evaluation.jacobian)
        return jacobian if self._scales is None else jacobian.scaled(rows=self._scales)

    @property
    def evidence(self) -> Evidence:
        return self._evaluation.evidence

    @cached_property
    def has_derivatives(self) -> bool:
        return finite(self.plain_gradient) and self.operator.is_finite

    def usable(self, gradient: Vector) -> Vector:
        lower, upper = self.problem.box
        return gradient * np.minimum(1.0, np.where(gradient > 0, self.x - lower, upper - self.x))

    def lagrangian_gradient(self, multipliers: Vector) -> Vector:
        """Without the barrier, whose curvature is known and must not be learnt again."""
        return self.plain_gradient + self.operator.transposed_times(multipliers)

    def lagrangian_hessian(self, multipliers: Vector) -> Sparse:
        return self.problem.lagrangian_hessian(self.evidence.x, self.own_multipliers(multipliers))

    @cached_property
    def _extrapolated(self) -> tuple[float, Vector]:
        f, c = self._evaluation.values
        overshoot = self._evaluation.overshoot
        if overshoot is None:
            return f, c
        return f + float(self._slopes[0] @ overshoot), c + self._slopes[1] @ overshoot

    @cached_property
    def _values(self) -> tuple[float, Vector]:
        f, c = self._extrapolated
        problem = self.problem
        if problem.inequalities.size:
            c = c.copy()
            c[problem.inequalities] -= self.x[problem.n :]
        if problem.damping is not None:
            f += self.barrier * float(problem.damping @ self.x)
        return f - self.barrier * float(np.log(self.distances).sum()), c if self._scales is None else self._scales * c
