"""SciPy's `least_squares`, as a peer."""

import warnings
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import numpy as np
import scipy

from rsqp_bench.arrays import Vector
from rsqp_bench.errors import Unsuitable
from rsqp_bench.peers.scipy_solvers import ScipyPeer
from rsqp_bench.peers.settings import C_INT, own_limit
from rsqp_bench.registry import register
from rsqp_bench.run.run import Run
from rsqp_bench.run.solver import Outcome
from rsqp_bench.status import Status, Stop

_TIGHTEST = 1e-15
"""Its own test on the step, which must not stop it short of the common one."""
_TRIALS = 20
"""It limits evaluations and not iterations, so it gets so many for each."""
_MOST_DENSE = 1e7
"""A Jacobian with more entries than this stays sparse, and its subproblems go to LSMR."""


@register("solver", "least-squares")
@dataclass(frozen=True)
class LeastSquares(ScipyPeer):
    """SciPy's least_squares, for fits with no constraints but bounds: a trust-region Gauss–Newton method."""

    method = "least_squares"
    linear_solver = "LAPACK's SVD, or LSMR for a large Jacobian"

    def __post_init__(self) -> None:
        optimize = import_module("scipy.optimize")
        if self.options:
            try:
                optimize.least_squares(lambda x: x - 1, [0.0], **self.options)
            except Exception as error:
                raise ValueError(f"it refuses the options {self.options}: {error}") from error

    def solve(self, run: Run) -> Outcome:
        run.require_fit()
        if run.m:
            raise Unsuitable("least_squares takes no constraints; on a simulator, make it the `outer` of `nested`")
        run.observe_start()
        is_free = ~run.problem.x_box.is_fixed
        if not is_free.any():
            return Outcome(run.x0, Status.CONVERGED, "the bounds fix every variable")

        def whole(z: Vector) -> Vector:
            x = run.x0.copy()
            x[is_free] = z
            return x

        # It asks for a Jacobian only where it has moved to.
        def jacobian(z: Vector) -> Any:
            matrix = run.residual_jacobian(x := whole(z))[:, np.flatnonzero(is_free)]
            if not np.array_equal(x, run.x):
                run.observe(x)
            return matrix.toarray() if np.prod(matrix.shape) <= _MOST_DENSE else matrix

        options = {"ftol": None, "xtol": _TIGHTEST, "gtol": None, "max_nfev": min(_TRIALS * own_limit(run), C_INT)}
        bounds = tuple(run.problem.x_box.part(is_free))
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                result = scipy.optimize.least_squares(
                    lambda z: run.residuals(whole(z)).copy(),
                    run.x0[is_free],
                    jacobian,
                    bounds,
                    **options | self._own_options,
                )
        except (ValueError, ArithmeticError) as error:
            if error is run.model_error:
                raise
            raise Stop(Status.EVALUATION_ERROR, f"least_squares gave up: {error}") from error
        return Outcome(
            whole(result.x), Status.CONVERGED if result.status > 0 else Status.ITERATION_LIMIT, result.message
        )
