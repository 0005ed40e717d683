"""Points, and the iterates that add a basis to them."""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Protocol

import numpy as np

from rsqp_bench.arrays import Matrix, Sparse, Vector, finite, largest, norm2
from rsqp_bench.judging.evidence import Evidence
from rsqp_bench.judging.stationarity import relative_residual
from rsqp_bench.linalg import least_squares
from rsqp_bench.linalg.jacobian import Jacobian, as_jacobian
from rsqp_bench.linalg.scaling import DENSE_LIMIT, times_columns, with_entries
from rsqp_bench.run.run import Run


class Point:
    """A point whose values and derivatives are each evaluated, and paid for, when first used."""

    barrier: float | None = None
    """Under a barrier, its parameter. Then x ends with the slacks, and f and g include the barrier term."""

    def __init__(self, run: Run, x: Vector, scales: Vector | None = None) -> None:
        """`scales` multiply c and the rows of J."""
        self.run = run
        self._proposed = x
        self._scales = scales

    @cached_property
    def x(self) -> Vector:
        """The variables."""
        return self._proposed

    def moved(self, step: Vector) -> "Point":
        """The point x + step."""
        return Point(self.run, self.x + step, self._scales)

    def with_scales(self, scales: Vector | None) -> "Point":
        """The same point, with c and the rows of J multiplied by these."""
        return self if scales is None else Point(self.run, self.x, scales)

    @cached_property
    def _own_values(self) -> tuple[float, Vector]:
        return self.run.values(self.x)

    @cached_property
    def _own_derivatives(self) -> tuple[Vector, Sparse]:
        return self.run.derivatives(self.x)

    @cached_property
    def evidence(self) -> Evidence:
        """The point as the harness sees it, in the problem's own units."""
        return Evidence(
            self.run.problem, self.x, *self._own_values, *self._own_derivatives, noise=self.run.noise.amounts
        )

    @cached_property
    def _values(self) -> tuple[float, Vector]:
        f, c = self._own_values
        return f, c if self._scales is None else self._scales * c

    @property
    def f(self) -> float:
        """The objective that is minimised."""
        return self._values[0]

    @property
    def c(self) -> Vector:
        """The constraints' values, scaled as the slot `scaling` chose."""
        return self._values[1]

    @property
    def g(self) -> Vector:
        """∇f."""
        return self._own_derivatives[0]

    @property
    def plain_gradient(self) -> Vector:
        """g without any barrier term."""
        return self.g

    @property
    def jacobian(self) -> Sparse:
        """J, as an m × n CSR array with its rows scaled like c."""
        return self.operator.matrix

    @cached_property
    def operator(self) -> Jacobian:
        """The same J in any form, with `times(step)` and `transposed_times(multipliers)`."""
        jacobian = as_jacobian(self._own_derivatives[1])
        return jacobian if self._scales is None else jacobian.scaled(rows=self._scales)

    @cached_property
    def infeasibility(self) -> float:
        """‖c‖∞, in the problem's own units."""
        return self.unscaled_size(self.c)

    @property
    def noise(self) -> Vector | None:
        """In f and in each constraint, scaled like c; None while the run has seen no sign of any."""
        amounts = self.run.noise.amounts
        return amounts if amounts is None or self._scales is None else amounts * np.append(1.0, self._scales)

    def unscaled_size(self, c: Vector) -> float:
        """‖·‖∞ of a vector of constraint values, in the problem's own units."""
        return largest(c if self._scales is None else c / self._scales)

    @property
    def has_values(self) -> bool:
        """Whether f and c are finite."""
        return math.isfinite(self.f) and math.isfinite(self.infeasibility)

    @cached_property
    def has_derivatives(self) -> bool:
        """Whether g and J are finite."""
        return finite(self.g) and self.operator.is_finite

    def usable(self, gradient: Vector) -> Vector:
        """A gradient, less what bounds keep a descent from following."""
        return gradient

    def lagrangian_gradient(self, multipliers: Vector) -> Vector:
        """∇L = g + Jᵀλ."""
        return self.g + self.operator.transposed_times(multipliers)

    def lagrangian_hessian(self, multipliers: Vector) -> Sparse:
        """W = ∇²L, evaluated and paid for at each call. Under a barrier it leaves out the slacks and the barrier."""
        return self.run.hessian(self.x, self.own_multipliers(multipliers))

    def own_multipliers(self, multipliers: Vector) -> Vector:
        """λ for the constraints in the problem's own units."""
        return multipliers if self._scales is None else self._scales * multipliers


class Frame(ABC):
    """The pair [Y Z] at one point. A basis returns a subclass."""

    null_space: Matrix
    """Z, with JZ = 0. It has n − rank(J) columns."""
    transition: Matrix | None = None
    """None when Z continues the previous Z (4.5); otherwise T with Z ≈ Z_previous·T, to carry B over."""
    factorizations: int = 1
    """How many factorizations of J this frame took."""
    units: Vector | None = None
    """The unit of each variable, when `length` uses any."""
    is_implicit: bool = False
    """Whether Z is the projector on the null space, so that reduced vectors have n entries."""

    @abstractmethod
    def range_step(self, c: Vector) -> Vector:
        """Y p_Y with (JY) p_Y = −c (2.38), by least squares when J is rank-deficient."""

    @abstractmethod
    def multipliers(self, g: Vector) -> Vector:
        """λ = −(JY)⁻ᵀYᵀg (2.11)."""

    def tangential(self, vector: Vector) -> Vector:
        """The orthogonal projection of a vector on the null space."""
        projection: Vector = self.null_space @ np.linalg.lstsq(self.null_space, vector)[0]
        return projection

    def residual(self, g: Vector, reduced: Vector) -> Vector:
        """g + Jᵀλ for a least-squares λ, given Zᵀg too. It is the projection of g, so it needs no λ."""
        return reduced if self.is_implicit else self.tangential(g)

    @cached_property  # Unlike a property, this lets a subclass set an attribute of the same name.
    def degrees_of_freedom(self) -> int:
        """The dimension of the null space."""
        return int(self.null_space.shape[1])

    def to_reduced(self, vector: Vector) -> Vector:
        """Zᵀ times a vector. Unlike `null_space`, this and the next never form an implicit Z."""
        return vector @ self.null_space

    def from_reduced(self, reduced: Vector) -> Vector:
        """Z times a reduced vector, which under an implicit Z must be `restricted` already."""
        return self.null_space @ reduced

    def length(self, step: Vector) -> float:
        """The length of a step: ‖·‖₂, unless the variables have been given units."""
        return norm2(step)

    def state_length(self, step: Vector) -> float:
        """Of a simulator, the length of a step's states alone, which share no unit with its controls."""
        return self.length(step)

    def bounded_step(self, point: Point, radius: float) -> Vector:
        """The v of about this length at most that makes ‖c + Jv‖₂ least."""
        jacobian = point.jacobian if self.units is None else times_columns(point.jacobian, self.units)
        step, factorizations = least_squares.bounded_step(jacobian, point.c, radius)
        point.run.count_factorizations(factorizations)
        return step if self.units is None else self.units * step

    def restricted(self, reduced: Vector) -> Vector:
        """A reduced vector without the part that Z ignores. Only an implicit Z ignores any."""
        return reduced


class WrappedFrame(Frame):
    """A frame that changes the variables of another, and keeps its reduced coordinates."""

    def __init__(self, inner: Frame) -> None:
        self.inner = inner
        self.transition = inner.transition
        self.factorizations = inner.factorizations
        self.is_implicit = inner.is_implicit

    @property
    def degrees_of_freedom(self) -> int:
        return self.inner.degrees_of_freedom

    def restricted(self, reduced: Vector) -> Vector:
        return self.inner.restricted(reduced)


class Basis(Protocol):
    """The slot `basis`."""

    def frame(self, jacobian: Sparse, previous: Frame | None) -> Frame:
        """Factor J, continuing `previous` if there is one. Raise `LinAlgError` if that is impossible.

        This is called at probes too, so whatever must carry over belongs in the frame.
        """


class Iterate:
    """A point with its frame, and the reduced quantities that follow."""

    def __init__(
        self, point: Point, basis: Basis, previous: Frame | None = None, *, frame: Frame | None = None
    ) -> None:
        """J is factored, continuing `previous`, unless its `frame` is given."""
        self._basis = basis
        self.point = point
        """x, with its values and derivatives."""
        self.frame = basis.frame(point.operator.native, previous) if frame is None else frame
        """[Y Z] there."""
        if frame is None:
            point.run.count_factorizations(self.frame.factorizations)

    @cached_property
    def reduced_gradient(self) -> Vector:
        """r = Zᵀg."""
        return self.reduce(self.point.g)

    def continued(self, point: Point) -> "Iterate":
        """The iterate at another point, whose Z continues this one's where it can."""
        return Iterate(point, self._basis, self.frame)

    def reduce(self, vector: Vector) -> Vector:
        """Zᵀ times a vector."""
        return self.frame.to_reduced(vector)

    def reduced_difference(self, other: Point, multipliers: Vector) -> Vector:
        """Zᵀ[∇L(other, λ) − ∇L(x, λ)], in which Zᵀ∇L(x, λ) = r because JZ = 0."""
        return self.reduce(other.lagrangian_gradient(multipliers)) - self.reduced_gradient

    def reduced_change(self, there: "Iterate") -> Vector:
        """Z₊ᵀg₊ − Zᵀg, which needs no multipliers."""
        return there.reduced_gradient - self.reduced_gradient

    @property
    def evidence(self) -> Evidence:
        """What the judge is shown. Multipliers that some component has asked for can spare it a large fit."""
        seen = self.point.evidence
        if "multipliers" in vars(self) and seen.x.size > DENSE_LIMIT:
            return seen.with_multipliers(self.point.own_multipliers(self.multipliers))
        return seen

    @property
    def is_worth_judging(self) -> bool:
        """Whether the iteration's own measures suggest that the common test passes."""
        tolerance = self.point.run.tolerance
        return self.stationarity <= tolerance and self.point.evidence.is_feasible(tolerance)

    @cached_property
    def multipliers(self) -> Vector:
        """λ (2.11), computed only if some component asks."""
        return self.frame.multipliers(self.point.g)

    @cached_property
    def lagrangian_hessian(self) -> Sparse:
        """W for these multipliers, computed only if some component asks. Entries that are not finite count as 0."""
        hessian = self.point.lagrangian_hessian(self.multipliers)
        return (
            hessian if finite(hessian.data) else with_entries(hessian, np.nan_to_num(hessian.data, posinf=0, neginf=0))
        )

    def hessian_times(self, step: Vector) -> Vector:
        """W times a step."""
        product = np.zeros(step.size)
        size = self.lagrangian_hessian.shape[0]
        product[:size] = self.lagrangian_hessian @ step[:size]
        return product

    @cached_property
    def sigma(self) -> float:
        """σ = ‖r‖₂ + ‖c‖₂, which stands in for the distance to the solution."""
        return norm2(self.reduced_gradient) + norm2(self.point.c)

    @cached_property
    def stationarity(self) -> float:
        """The common test's measure."""
        return relative_residual(self.frame.residual(self.point.g, self.reduced_gradient), self.point.g)
