"""A simulator as a problem in its controls alone."""

import math
from dataclasses import replace

import numpy as np

from rsqp_bench.arrays import TINY, Matrix, Sparse, Vector, equal, largest
from rsqp_bench.judging.evidence import Evidence
from rsqp_bench.linalg.scaling import from_dense
from rsqp_bench.problems.box import Box
from rsqp_bench.problems.fit import Fit, FitSource, is_stated_fit
from rsqp_bench.problems.problem import Problem
from rsqp_bench.problems.simulators.field import Products, has_many_controls
from rsqp_bench.run.incumbent import Incumbent
from rsqp_bench.run.run import Run, require_finite_start
from rsqp_bench.run.trace import TraceRow
from rsqp_bench.solvers.nested.steady import SteadyStates
from rsqp_bench.status import Status, Stop

_GRADIENT_RTOL = 1e-5
_UNNOTICED = 1e-6
"""Of the move that f notices: a control that is smaller stands for 0."""
_PROBE = 1e-3
_FAR_ABOVE_F = 1e3
_CUT = 0.03
_LEAST_SIZE = 1e-5
"""A size over which f changes by `_FAR_ABOVE_F` times itself is `_CUT`, until it is below this share of the first."""
_FLATTEST = 1e-4
"""Of the largest: the least change in f that a control is taken to make."""
_CEILING = 1e3
"""In the outer solver's unit: how much higher than at the start f is said to be where there is no steady state."""
_BOLDNESS = 0.1
"""The outer solver's first B is this share of the curvature. BFGS corrects a B that is too small the sooner."""
_AT_REST = 1e-6
"""Of the longest way that any of many controls has come: a gap to a bound that counts as closed."""


class Reduced:
    """The problem in the controls, in units that give the outer solver a fair first step."""

    def __init__(self, run: Run, reuse: bool, accuracy: float, needs_null_space: bool) -> None:
        """An outer solver that uses the residuals' Jacobian pays for Z anyway, and so for no adjoint."""
        self.run = run
        self._needs_null_space = needs_null_space
        states = run.problem.states
        require_finite_start(Evidence(run.problem, run.x0, *run.values(run.x0), *run.derivatives(run.x0)))
        self._steady = SteadyStates(run, reuse, accuracy)
        self._gradients: tuple[Vector, Matrix] | None = None
        u0 = run.x0[states:]
        if (first := self._steady.at(u0)) is None:
            raise Stop(Status.STALLED, "Newton's method finds no steady state for the first controls")
        self.best = Incumbent(run.problem, first[0], self._as_values(first[1]))
        """Among the steady states."""
        lower, upper = run.problem.x_box.part(np.s_[states:])
        gradients = self._reduced_gradients(first[0])
        self.units, unit_of_f = self._field_units() if has_many_controls(run.problem) else self._units(gradients[0])
        slopes = np.abs(gradients * self.units).max(axis=1)
        self._scales = 1 / np.append(unit_of_f, np.where(slopes > 0, slopes, 1.0)[1:])
        self._ceiling = self._scales[0] * first[1][0] + _CEILING
        self._limits = Box(*(self._scales[1:] * side[states:] for side in run.problem.c_box))
        self._start = u0 / self.units
        self._bounds = Box(lower / self.units, upper / self.units)

    def as_problem(self) -> Problem:
        """What the outer solver is given."""
        functions = (self._values, self._derivatives)
        outputs = self._limits.lower.size
        problem = Problem("controls", self._start, outputs, *functions, None, None, self._bounds, self._limits)
        if not is_stated_fit(self.run.problem):
            return problem
        fit = Fit(self._residuals, self._residual_jacobian)
        return replace(problem, _fit=FitSource(problem._derivatives, lambda: fit, is_stated=True))

    def observe(self, scaled: Vector, row: TraceRow | None = None) -> None:
        """End an iteration of the simulator's run at the steady state of these controls."""
        if (found := self._steady.at(self._controls(self._at_rest(scaled)))) is not None:
            if row is not None and row.restarted:
                self.run.begin_again()
            try:
                self.run.observe(found[0])
            except Stop as stop:  # A solution that is worse than a steady state already seen ends nothing.
                is_refused = stop.status is Status.CONVERGED and self.best.clearly_beats(found[1][0])
                if self.run.is_interrupted or not is_refused:
                    raise

    def whole(self, scaled: Vector) -> Vector:
        """x at these controls, if they have a steady state, and otherwise the latest iterate."""
        found = self._steady.at(self._controls(scaled))
        return self.run.x if found is None else found[0]

    def _controls(self, scaled: Vector) -> Vector:
        """Rounding must move no control from its start or its bound."""
        problem = self.run.problem
        u = scaled * self.units
        for own, exact in zip((self._start, *self._bounds), (self.run.x0, *problem.x_box), strict=True):
            u = np.where(scaled == own, exact[problem.states :], u)
        return u

    def _at_rest(self, scaled: Vector) -> Vector:
        """A barrier leaves a field's idle cells beside their bounds, and those gaps would pass for the field's size."""
        if not has_many_controls(self.run.problem):
            return scaled
        reach = _AT_REST * largest(scaled - self._start)
        for side in self._bounds:
            scaled = np.where(np.abs(scaled - side) <= reach, side, scaled)
        return scaled

    def _field_units(self) -> tuple[Vector, float]:
        """For many controls and for f. They give every cell the same curvature, however the mesh is graded."""
        run = self.run
        products = Products(run.problem, run, self._steady.jacobian, self._is_direct)
        sums = products.row_sums()
        self._steady.jacobian = products.latest
        curvatures = sums.first_model(np.eye(len(products.gradients))[0], products.gradients)
        unit_of_f = float(np.median(curvatures * sums.sizes**2))
        return np.sqrt(unit_of_f / curvatures), unit_of_f

    @property
    def _is_direct(self) -> bool:
        return self._needs_null_space or not self._steady.jacobian.point.has_adjoint

    def _units(self, gradient: Vector) -> tuple[Vector, float]:
        """For the controls and for f, from the Gauss–Newton curvature at the start."""
        jacobian = self._steady.jacobian
        problem = self.run.problem
        z = jacobian.null_space(_GRADIENT_RTOL)
        sizes = jacobian.control_sizes(z, problem.x0, problem.x_box)
        x = jacobian.point.x
        # A start such as 1e-12 may stand for 0, in the states too.
        noticed = abs(self.run.values(x)[0]) / np.where(gradient == 0, np.inf, np.abs(gradient))
        sizes = np.where(sizes < _UNNOTICED * np.minimum(noticed, 1.0), np.minimum(noticed, 1.0), sizes)
        is_nearer_upper = (x - problem.x_box.lower > problem.x_box.upper - x)[problem.states :]

        def second_difference(move: Vector) -> float:
            here, near, far = (self.run.values(problem.x_box.nearest(x + k * move))[0] for k in (0, 1, 2))
            return (far - near) - (near - here)

        def curvatures(sizes: Vector) -> Vector:
            moves = (z * _PROBE * sizes * np.where(is_nearer_upper, -1, 1)).T
            return np.asarray([second_difference(move) for move in moves] / (_PROBE * sizes) ** 2)

        # A control with a distant origin would change f by far more than f itself over its magnitude.
        f = abs(self.run.values(x)[0])
        least = _LEAST_SIZE * sizes
        while True:
            changes = np.fmax(np.abs(curvatures(sizes)) * sizes**2, np.abs(gradient) * sizes)
            is_too_large = (changes > _FAR_ABOVE_F * f) & (sizes > least)
            if not (f and is_too_large.any()):
                break
            sizes = np.where(is_too_large, _CUT * sizes, sizes)
        changes = np.where(np.isfinite(changes), changes, 0.0)
        unit_of_f = largest(changes) or 1.0
        units = sizes * np.sqrt(unit_of_f / np.maximum(changes, _FLATTEST * unit_of_f))
        units = np.where(np.isfinite(units) & (units > 0), units, 1.0)
        # A power of two changes no digit of a bound.
        return np.exp2(np.round(np.log2(units))), _BOLDNESS * unit_of_f

    def _values(self, scaled: Vector) -> tuple[float, Vector]:
        if (found := self._steady.at(self._controls(scaled))) is None:
            # SLSQP cannot back away from NaN, but every solver backs away from a high value.
            return self._ceiling, self._limits.nearest(np.zeros_like(self._limits.lower))
        self.best.see(found[0], *self._as_values(found[1]))
        values = self._scales * found[1]
        return float(values[0]), values[1:]

    def _as_values(self, outputs: Vector) -> tuple[float, Vector]:
        """(f, c) of a steady state, from f and the outputs."""
        return float(outputs[0]), np.append(np.zeros(self.run.problem.states), outputs[1:])

    def _derivatives(self, scaled: Vector) -> tuple[Vector, Sparse]:
        found = self._steady.at(self._controls(scaled))
        gradients = (
            np.full((self._scales.size, scaled.size), math.nan) if found is None else self._reduced_gradients(found[0])
        )
        gradients = self._scales[:, np.newaxis] * gradients * self.units
        return gradients[0], from_dense(gradients[1:])

    def _residuals(self, scaled: Vector) -> Vector:
        """Where there is no steady state, they are those of the start, grown to the ceiling of f."""
        found = self._steady.at(self._controls(scaled))
        residuals = self.run.residuals(self.run.x0 if found is None else found[0])
        factor = self._scales[0] if found is not None else 2 * self._ceiling / float(residuals @ residuals + TINY)
        return np.asarray(math.sqrt(factor) * residuals)

    def _residual_jacobian(self, scaled: Vector) -> Sparse:
        """The states follow the controls, at a solve for each."""
        x = self.whole(scaled)
        z = self._steady.linearized(x).null_space(_GRADIENT_RTOL)
        return from_dense(math.sqrt(self._scales[0]) * (self.run.residual_jacobian(x) @ z) * self.units)

    def _reduced_gradients(self, x: Vector) -> Matrix:
        if self._gradients is None or not equal(self._gradients[0], x):
            jacobian = self._steady.linearized(x)
            self._steady.base = x
            self._gradients = (x, jacobian.reduced_gradients(self._is_direct, _GRADIENT_RTOL))
        return self._gradients[1]
