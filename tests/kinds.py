"""One small family of problems, stated as each kind of model.

With states y and controls u, it is min f(y, u) subject to y + y³ = u₀, and to h = u₀ + u₁ within any limits.
"""

from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np

import rsqp_bench as rb

STEADY_START = [1.0, 2.0, 0.0]
ROUGH_START = [3.0, -1.0, 0.5]


@dataclass
class Family:
    """f = y² + bend·u₁² + u₁⁴. With a bend of −1, u₁ = 0 is a saddle and the least f is −1/4. With 1, it is 0."""

    bend: float = 1.0
    start: tuple = tuple(ROUGH_START)
    bounds: tuple | None = None
    """On both controls."""
    output_bounds: tuple | None = None
    has_steady_state: bool = True
    """If not, the equation is y² + 1 + u₀² = 0."""
    adjoint_factor: float | None = 1.0
    """It multiplies the transposed solves. None leaves them out."""

    def values(self, y, u):
        equation = y + y**3 - u[0] if self.has_steady_state else y**2 + 1 + u[0] ** 2
        outputs = [u.sum()] if self.output_bounds else []
        return y[0] ** 2 + self.bend * u[1] ** 2 + u[1] ** 4, equation, outputs

    def linearize(self, y, u):
        by_state, by_control = (1 + 3 * y**2, -1.0) if self.has_steady_state else (2 * y, 2 * u[0])
        members = SimpleNamespace(
            row=[by_state[0], by_control, 0.0],
            f_y=2 * y,
            f_u=np.array([0.0, 2 * self.bend * u[1] + 4 * u[1] ** 3]),
            h_y=np.zeros((1, 1)),
            h_u=np.ones((1, 2)),
            solve=lambda b, rtol, guess: b / by_state,
            control=lambda du: by_control * du[:1],
        )
        if self.adjoint_factor is not None:
            members.solve_transposed = lambda b, rtol, guess: self.adjoint_factor * b / by_state
            members.control_transposed = lambda w: np.array([by_control * w[0], 0.0])
        return members

    def simulator(self):
        start = np.array(self.start)
        return rb.Problem.from_simulator(
            self, start[:1], start[1:], bounds=self.bounds, output_bounds=self.output_bounds
        )

    def with_matrix(self):
        def gradient(x):
            point = self.linearize(x[:1], x[1:])
            return np.append(point.f_y, point.f_u)

        def jacobian(x):
            return [self.linearize(x[:1], x[1:]).row] + [[0, 1, 1]] * bool(self.output_bounds)

        def hessian(x, multipliers):
            equation = [6 * x[0], 0, 0] if self.has_steady_state else [2, 2, 0]
            return np.diag([2, 0, 2 * self.bend + 12 * x[2] ** 2] + multipliers[0] * np.array(equation))

        functions = lambda x: self._simulate(x)[0], gradient, lambda x: self._simulate(x)[1], jacobian
        return rb.Problem.from_functions(self.start, *functions, hessian=hessian, **self._limits())

    def black_box(self):
        return rb.Problem.from_black_box(self.start, self._simulate, **self._limits())

    def noisy_black_box(self):
        """Its noise is random, so that no two simulations agree."""
        random = np.random.default_rng(0)

        def simulate(x):
            f, c = self._simulate(x)
            return f + 1e-8 * random.normal(), c + 1e-8 * random.normal(size=c.size)

        return rb.Problem.from_black_box(self.start, simulate, **self._limits())

    def _simulate(self, x):
        f, equation, outputs = self.values(x[:1], x[1:])
        return f, np.append(equation, outputs)

    def _limits(self):
        limits = {}
        if self.bounds:
            limits["bounds"] = [[end, side, side] for end, side in zip((-np.inf, np.inf), self.bounds, strict=True)]
        if self.output_bounds:
            limits["constraint_bounds"] = [[0, side] for side in self.output_bounds]
        return limits


KINDS = ["with_matrix", "simulator", "black_box", "noisy_black_box"]
