"""SciPy's solvers cannot go round a simulation that fails, so this does it for them."""

import math

import numpy as np

from rsqp_bench.arrays import Sparse, Vector, generic_vector
from rsqp_bench.problems.kind import kind_of
from rsqp_bench.problems.typical import stated_sizes
from rsqp_bench.run.run import Run

_NUDGE = 1e-10


class Detours:
    """A run's functions. On a black box, a point that fails is replaced by one so near that no solver can tell."""

    def __init__(self, run: Run, has_gradients: bool = True) -> None:
        self._run = run
        self._has_gradients = has_gradients
        self._replaced = dict[bytes, Vector]()

    def point(self, x: Vector) -> Vector:
        """Where the model was evaluated for x."""
        if not kind_of(self._run.problem).fails_at_isolated_points:
            return x
        x = self._run.problem.x_box.nearest(x)
        return self._replaced.get(x.tobytes(), x)

    def values(self, x: Vector) -> tuple[float, Vector]:
        """Where the neighbour fails too, a solver with a line search gets a value that makes it back away."""
        run = self._run
        x = self.point(x)
        f, c = run.values(x)
        if math.isfinite(f) or not run.kind.fails_at_isolated_points:
            return f, c
        near = run.problem.moved(x, _NUDGE * stated_sizes(x, run.problem.x_box) * generic_vector(x.size))
        f, c = run.values(near)
        if math.isfinite(f):
            self._replaced[x.tobytes()] = near
        elif self._has_gradients:
            f, c = run.values(run.x)
            f += float(np.abs(run.derivatives(run.x)[0]) @ np.abs(x - run.x))
        return f, c

    def derivatives(self, x: Vector) -> tuple[Vector, Sparse]:
        """(g, J)."""
        return self._run.derivatives(self.point(x))

    def observe(self, x: Vector) -> None:
        """End an iteration at x, if that is a new point."""
        if not np.array_equal(x := self.point(x), self._run.x):
            self._run.observe(x)
