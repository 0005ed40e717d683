"""Newton's method for a simulator's states, with the controls held."""

import math

import numpy as np

from rsqp_bench.arrays import Vector, equal, finite
from rsqp_bench.problems.simulators.jacobian import SimulatorJacobian
from rsqp_bench.problems.simulators.operations import FailedSolve
from rsqp_bench.run.run import Run

_MOST_STEPS = 60
_SHORTEST = 1e-3
_SLOW = 0.25
"""Old factors are given up when a step with them is longer than this share of the one before."""
_NEWTON_RTOL = 1e-3
_ROUNDING = 1e-7
"""Beside the states: steps this short that no longer shrink are rounding errors."""
_OUTPUT_ACCURACY = 1e-7
"""Of their terms: how much a further Newton step may change f and the outputs."""
_POLISHING_STEPS = 5
_REMEMBERED = 4


class SteadyStates:
    """Each search begins at the states of `base`, and with the factors of `jacobian`."""

    def __init__(self, run: Run, reuse: bool, accuracy: float) -> None:
        self.run = run
        self.base = run.x0
        self.jacobian: SimulatorJacobian = run.derivatives(run.x0)[1]
        self._reuse = reuse
        self._accuracy = accuracy
        self._solved: dict[bytes, tuple[Vector, Vector] | None] = {}

    def at(self, u: Vector) -> tuple[Vector, Vector] | None:
        """x, and f followed by the outputs; None if there is none to be found."""
        if (key := u.tobytes()) not in self._solved:
            if len(self._solved) == _REMEMBERED:
                del self._solved[next(iter(self._solved))]
            try:
                self._solved[key] = self._converged(np.append(self.base[: -u.size], u))
            except FailedSolve:
                self._solved[key] = None
        return self._solved[key]

    def linearized(self, x: Vector) -> SimulatorJacobian:
        """The Jacobian at x, whose factors then serve Newton's method."""
        if not equal(self.jacobian.point.x, x):
            self.jacobian = self.run.derivatives(x)[1]
        return self.jacobian

    def _converged(self, x: Vector) -> tuple[Vector, Vector] | None:
        """Newton's method, damped by Deuflhard's test. Its first step has the last factors, and so is the predictor."""
        states = self.run.problem.states
        f, c = self.run.values(x)
        if not finite(c):
            return None
        step = self._step(c)
        for _ in range(_MOST_STEPS):
            norm = self.jacobian.state_length
            length = norm(step)
            size = norm(x)
            is_fresh = equal(self.jacobian.point.x, x)
            if length <= self._accuracy * size:
                return self._with_converged_outputs(x, np.append(f, c[states:]), step)
            damping = 1.0
            while True:
                trial = x + damping * step
                trial_f, trial_c = self.run.values(trial)
                next_step = self._step(trial_c) if finite(trial_c) else np.full(x.size, math.inf)
                is_closer = norm(next_step) <= (1 - damping / 2) * length
                if is_closer or not is_fresh:
                    break
                if length <= _ROUNDING * size:
                    return self._with_converged_outputs(x, np.append(f, c[states:]), step)
                if (damping := damping / 2) < _SHORTEST:
                    return None
            if is_closer:
                x = trial
                f = trial_f
                c = trial_c
                step = next_step
            is_done = norm(step) <= self._accuracy * size
            if not (is_closer and (is_done or (self._reuse and norm(step) <= _SLOW * length))):
                self.linearized(x)
                step = self._step(c)
        return None

    def _with_converged_outputs(self, x: Vector, values: Vector, step: Vector) -> tuple[Vector, Vector]:
        """A state in a tiny unit counts for nothing in the norm, though f or an output may read it."""
        states = self.run.problem.states
        slopes = np.abs(self.jacobian.point.gradients)
        for _ in range(_POLISHING_STEPS):
            if np.all(slopes @ np.abs(step) <= _OUTPUT_ACCURACY * (slopes @ np.abs(x))):
                break
            f, c = self.run.values(x + step)
            if not finite(np.append(f, c)):
                break
            x = x + step
            values = np.append(f, c[states:])
            step = self._step(c)
        return x, values

    def _step(self, c: Vector) -> Vector:
        jacobian = self.jacobian
        return np.append(-jacobian.solve(c[: jacobian.states], _NEWTON_RTOL), np.zeros(jacobian.controls))
