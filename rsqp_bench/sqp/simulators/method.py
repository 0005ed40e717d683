"""The hooks through which the unchanged iteration runs on a simulator.

The controls' bounds and the outputs' limits go into a quadratic program for the null step, and need no barrier.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np
from scipy.linalg import lapack

from rsqp_bench.arrays import Vector
from rsqp_bench.errors import Unsuitable
from rsqp_bench.linalg.box_qp import CompactMatrix, solve_box_qp
from rsqp_bench.linalg.qp import QpSolution, convexified, solve_qp
from rsqp_bench.problems.simulators.field import has_many_controls
from rsqp_bench.registry import is_built_in
from rsqp_bench.run.run import Run, require_finite_start
from rsqp_bench.sqp.iterate import Point
from rsqp_bench.sqp.method import Method
from rsqp_bench.sqp.simulators.iterate import Prices, SimulatorIterate, SimulatorPoint
from rsqp_bench.sqp.simulators.tailored import Measured
from rsqp_bench.sqp.step import Step, Subproblem
from rsqp_bench.sqp.traits import traits

_COPIES_OF_Z = 5
_LEAST_CURVATURE = 1e-8
"""Beside the diagonal."""
_MARGIN = 1.5
"""The penalty is at least this many times what makes a step that the limits have bent level."""
_VIOLATION_PRICE = 0.3
"""An output's violation costs this share of its multiplier."""
_MEMORY = 0.5
"""It costs no less than this share of what it last cost."""


@dataclass
class SimulatorSubproblem(Subproblem):
    """Without limits, its steps are the paper's."""

    here: SimulatorIterate
    compact: Callable[[], CompactMatrix | None] = field(default=lambda: None, kw_only=True)
    """B as a diagonal and a part of low rank, if it has that form."""

    @cached_property
    def residual(self) -> Vector:
        """v is a multiple of Y p_Y, so no product with J is needed."""
        whole = self.here.frame.range_step(self.here.point.c)
        return self.here.point.c * (1 - float(self.range_step @ whole) / (float(whole @ whole) or 1.0))

    @property
    def has_limits(self) -> bool:
        """Whether the null step is that of a quadratic program."""
        problem = self.here.point.run.problem
        return (problem.is_general or problem.m > problem.states) and self.null_step_limit > 0

    @cached_property
    def plain_null_step(self) -> Vector:
        if self.null_step_limit == 0:
            return np.zeros(self.here.frame.degrees_of_freedom)
        return self.minimiser.step if self.has_limits else -self.solve(self.here.reduced_gradient)

    @cached_property
    def minimiser(self) -> QpSolution:
        """Without a cross term."""
        return self._minimised(self.here.reduced_gradient)

    def step(self, cross_term: Vector | None = None, *, damped: bool = True, probed: bool = False) -> Step:
        if self.null_step_limit == 0:
            return super().step()
        if cross_term is None or not self.has_limits:
            return super().step(cross_term, damped=damped, probed=probed)
        damping = self._damping(cross_term, self.solve(cross_term)) if damped else 1.0
        null_step = self._minimised(self.here.reduced_gradient + damping * cross_term).step
        return self._limited(null_step, cross_term, damping, probed)

    def slope_of_f(self, step: Step) -> float:
        """gᵀZp is taken as rᵀp, which an inexact solve does not spoil."""
        point = self.here.point
        frame = self.here.frame
        rates = frame.jacobian.point.gradients @ self.range_step
        if step.null_step.any():
            rates = rates + frame.reduced_gradients @ step.null_step
        return float(rates[0] + point.charge(point.outputs + rates[1:]) - point.charge(point.outputs))

    def least_weight(self, step: Step) -> float:
        if not ((self.has_limits or step.is_exact) and self.decrease > 0):
            return -math.inf
        return _MARGIN * self.slope_of_f(step) / self.decrease

    def _minimised(self, gradient: Vector) -> QpSolution:
        point = self.here.point
        frame = self.here.frame
        problem = self.here.point.run.problem
        v = self.range_step
        states = problem.states
        values = np.append(point.x[states:], point.outputs + frame.jacobian.point.gradients[1:] @ v)
        sides = zip(problem.x_box, problem.c_box, strict=True)
        lower, upper = (np.append(on_x[states:], on_c[states:]) - values for on_x, on_c in sides)
        if (compact := self.compact()) is not None:
            return solve_box_qp(compact, gradient, frame.reduced_gradients[1:], lower, upper)
        identity = np.eye(gradient.size)
        matrix = np.array([self.times(unit) for unit in identity])
        if lapack.dpotrf(matrix, lower=True)[1]:  # A fit's B is singular where two controls have the same effect.
            matrix = convexified(matrix, np.zeros(len(matrix)), _LEAST_CURVATURE)
        return solve_qp(matrix, gradient, np.vstack([identity, frame.reduced_gradients[1:]]), lower, upper)


@dataclass(frozen=True)
class SimulatorMethod(Method[SimulatorIterate]):
    """The same components, on a simulator's points and frames."""

    def require_memory(self, run: Run) -> None:
        if isinstance(self.hessian, Measured) and has_many_controls(run.problem):
            return
        controls = run.n - run.problem.states
        run.require_memory(_COPIES_OF_Z * controls * run.n, f"the basis for {controls:,} controls")

    def first_iterate(self, point: Point) -> SimulatorIterate:
        run = point.run
        for_simulator = traits(self.basis).for_simulator
        if for_simulator is None:
            raise Unsuitable("the basis needs the Jacobian as a matrix, and a simulator gives only solves with it")
        if run.problem.is_general and not is_built_in(type(self.barrier)):
            raise Unsuitable("a simulator's bounds go into a quadratic program, so the barrier would not be used")
        nothing = np.zeros(run.m - run.problem.states)
        start = SimulatorPoint(run, point.x, Prices(nothing, nothing))
        require_finite_start(start.evidence)
        if self.scaling.scales(start) is not None:
            raise Unsuitable("the solver scales the Jacobian, and a simulator does not give it as a matrix")
        return SimulatorIterate(start, for_simulator(traits(self.penalty).avoids_multipliers))

    def prepared(self, here: SimulatorIterate) -> SimulatorIterate:
        """Only the range step shows whether an iterate is steady, and so whether it can be the best point."""
        run = here.point.run
        if run.incumbent is not None:
            length = here.frame.state_length
            seen = here.point.evidence
            if length(here.frame.range_step(here.point.c)) <= run.tolerance * length(seen.x):
                run.incumbent.see(seen.x, seen.f, np.append(np.zeros(here.point.c.size), here.point.outputs))
        return here

    def subproblem(self, k: int, here: SimulatorIterate) -> Subproblem:
        """Under limits on outputs, its `here` has the prices that the step predicts."""
        subproblem = SimulatorSubproblem(**vars(super().subproblem(k, here)))
        if isinstance(self.hessian, Measured):
            subproblem.compact = partial(self.hessian.compact, here)
        if subproblem.has_limits and here.point.outputs.size:
            multipliers = subproblem.minimiser.multipliers[here.frame.degrees_of_freedom :]
            penalties = np.maximum(_VIOLATION_PRICE * np.abs(multipliers), _MEMORY * here.point.prices.penalties)
            subproblem.here = here.priced(Prices(multipliers, penalties))
        return subproblem
