"""SciPy's solvers, as peers."""

import math
import warnings
from dataclasses import dataclass
from importlib import import_module
from typing import Any, ClassVar

import numpy as np
import scipy

from rsqp_bench.arrays import Sparse, Vector, finite
from rsqp_bench.errors import Unsuitable
from rsqp_bench.linalg.scaling import is_small
from rsqp_bench.peers.detours import Detours
from rsqp_bench.peers.free_variables import FreeVariables
from rsqp_bench.peers.installation import Installation
from rsqp_bench.peers.settings import C_INT, Options, own_limit
from rsqp_bench.registry import register
from rsqp_bench.run.run import Run
from rsqp_bench.run.solver import Outcome
from rsqp_bench.status import Status, Stop

_SLSQP_STATUS = {0: Status.CONVERGED, 9: Status.ITERATION_LIMIT} | dict.fromkeys((2, 5, 6, 7), Status.SINGULAR)
_DENSE_FACTORIZATIONS = ("QRFactorization", "SVDFactorization")
_LBFGSB_STATUS = {0: Status.CONVERGED, 1: Status.ITERATION_LIMIT}
_COBYQA_STATUS = {0: Status.CONVERGED} | dict.fromkeys((5, 6), Status.ITERATION_LIMIT)


@dataclass(frozen=True)
class ScipyPeer:
    """One of the methods of `scipy.optimize.minimize`."""

    options: Options = None
    """Any of the solver's own, which replace ours."""
    method: ClassVar[str]
    linear_solver: ClassVar[str] = "LAPACK"

    def __post_init__(self) -> None:
        optimize = import_module("scipy.optimize")  # Slow to load: only when needed, and before the clock starts.
        if self.options:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                warnings.filterwarnings("error", "Unknown solver options")
                try:
                    slope = None if self.method == "COBYQA" else lambda x: 2 * x
                    optimize.minimize(
                        lambda x: x @ x, [0.0], jac=slope, method=self.method, options=self.options, **self._trial
                    )
                except Exception as error:
                    raise ValueError(f"it refuses the options {self.options}: {error}") from error

    def installation(self) -> Installation:
        """What it runs on."""
        blas = scipy.show_config(mode="dicts")["Build Dependencies"]["blas"]
        return Installation(
            f"{self.method} of SciPy",
            scipy.__version__,
            self.linear_solver,
            f"{blas['name']} {blas['version']}",
            "scipy",
        )

    @property
    def _trial(self) -> dict[str, Any]:
        """Further arguments for the tiny problem on which the options are tried."""
        return {}

    @property
    def _own_options(self) -> dict[str, Any]:
        return self.options or {}

    def _minimize(self, run: Run, model: Detours, options: dict[str, Any], **arguments: Any) -> Any:
        """From the run's start and within its bounds, unless the arguments say otherwise."""
        options = {"maxiter": own_limit(run)} | options | self._own_options
        bounds = None if run.problem.bounds is None else scipy.optimize.Bounds(*run.problem.bounds)
        usual = {"fun": lambda x: model.values(x)[0], "x0": run.x0.copy(), "bounds": bounds}
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                return scipy.optimize.minimize(method=self.method, options=options, **(usual | arguments))
        except (ValueError, ArithmeticError, RuntimeError) as error:
            if error is run.model_error:
                raise
            is_singular = isinstance(error, np.linalg.LinAlgError | RuntimeError)
            status = Status.SINGULAR if is_singular else Status.EVALUATION_ERROR
            raise Stop(status, f"{self.method} gave up: {error}") from error


@register("solver", "slsqp")
@dataclass(frozen=True)
class Slsqp(ScipyPeer):
    """SciPy's SLSQP: dense full-space SQP with damped BFGS."""

    method = "SLSQP"
    linear_solver = "its own dense least squares"

    def solve(self, run: Run) -> Outcome:
        run.require_memory(9 * run.n**2 + 2 * run.n * run.m, f"SLSQP's dense workspace for n = {run.n:,}")
        run.observe_start()
        model = Detours(run)
        if run.problem.c_box.is_fixed.sum() > run.n:  # SLSQP would say the same, but can corrupt the heap first.
            return Outcome(run.x0, Status.SINGULAR, "More equality constraints than independent variables")

        # SLSQP calls back at its first trial point, but asks for a gradient only where it has moved to.
        def gradient(x: Vector) -> Vector:
            g = model.derivatives(x)[0].copy()
            model.observe(x)
            return g

        def block(kind: str, rows: Any, sign: float, level: Vector) -> dict[str, Any]:
            return {
                "type": kind,
                "fun": lambda x: sign * (model.values(x)[1] - level)[rows],
                "jac": lambda x: sign * model.derivatives(x)[1].toarray()[rows],
            }

        lower, upper = run.problem.c_box
        equal = run.problem.c_box.is_fixed
        sides = ("ineq", ~equal & np.isfinite(lower), 1.0, lower), ("ineq", ~equal & np.isfinite(upper), -1.0, upper)
        constraints = [block(*parts) for parts in (("eq", equal, 1.0, lower), *sides) if parts[1].any()]
        # Its own test is on the change in f, which can round to nothing before the common test is met.
        result = self._minimize(run, model, {"ftol": 0.0}, jac=gradient, constraints=constraints)
        return Outcome(model.point(result.x), _SLSQP_STATUS.get(result.status, Status.STALLED), result.message)


@register("solver", "trust-constr")
@dataclass(frozen=True)
class TrustConstr(ScipyPeer):
    """SciPy's trust-constr: Byrd–Omojokun trust-region SQP with dense BFGS."""

    method = "trust-constr"
    linear_solver = "LAPACK, or SuperLU for a sparse J"

    def solve(self, run: Run) -> Outcome:
        run.require_memory(6 * run.n**2, f"trust-constr's dense BFGS matrices for n = {run.n:,}")
        run.observe_start()
        model = Detours(run)
        if run.problem.c_box.is_fixed.sum() > run.n:
            return Outcome(run.x0, Status.SINGULAR, "trust-constr needs at least as many variables as constraints")

        def jacobian(x: Vector) -> Any:
            matrix = model.derivatives(x)[1]
            return matrix.toarray() if self._takes_dense(matrix) else matrix.copy()

        def callback(intermediate_result: Any) -> None:
            if intermediate_result.nit > 1:  # The first call is at the start.
                run.observe(model.point(intermediate_result.x))

        constraint = scipy.optimize.NonlinearConstraint(
            lambda x: model.values(x)[1], *run.problem.c_box, jacobian, scipy.optimize.BFGS()
        )
        result = self._minimize(
            run,
            model,
            # It ends when its trust region is below xtol and its barrier below barrier_tol.
            {"gtol": 0.0, "xtol": 1e-16, "barrier_tol": run.strictest_tolerance},
            jac=lambda x: model.derivatives(x)[0].copy(),
            hess=scipy.optimize.BFGS(),
            constraints=[constraint] * bool(run.m),
            callback=callback,
        )
        if result.status in (2, 4):  # 4 is 2 with a violation above gtol.
            return Outcome(model.point(result.x), Status.STALLED, "trust-constr's trust region became too small")
        return Outcome(
            model.point(result.x), Status.CONVERGED if result.status == 1 else Status.STALLED, result.message
        )

    @property
    def _trial(self) -> dict[str, Any]:
        row = scipy.sparse.csr_array([[1.0]])
        return {"constraints": scipy.optimize.LinearConstraint(row.toarray() if self._takes_dense(row) else row, 1, 1)}

    def _takes_dense(self, jacobian: Sparse) -> bool:
        """Each of its factorizations works on only one form."""
        if method := self._own_options.get("factorization_method"):
            return method in _DENSE_FACTORIZATIONS
        return is_small(jacobian)


@register("solver", "l-bfgs-b")
@dataclass(frozen=True)
class LBfgsB(ScipyPeer):
    """SciPy's L-BFGS-B, for bounds alone. As the `outer` of `nested`, it is the usual adjoint loop."""

    method = "L-BFGS-B"
    linear_solver = "its own dense Cholesky"

    def solve(self, run: Run) -> Outcome:
        if run.m:
            raise Unsuitable("L-BFGS-B takes bounds, and no other constraints")
        run.observe_start()
        model = Detours(run)

        def value_and_gradient(x: Vector) -> tuple[float, Vector]:
            f = model.values(x)[0]
            if math.isfinite(f) and finite(g := model.derivatives(x)[0]):
                return f, g.copy()
            # Its search ends at a NaN. It backs away from a point that mirrors the iterate's descent.
            g = model.derivatives(run.x)[0]
            return model.values(run.x)[0] + abs(float(g @ (x - run.x))), -g

        options = {"ftol": 0.0, "gtol": 0.0, "maxfun": C_INT}
        result = self._minimize(run, model, options, fun=value_and_gradient, jac=True, callback=model.observe)
        return Outcome(model.point(result.x), _LBFGSB_STATUS.get(result.status, Status.STALLED), result.message)


@register("solver", "cobyqa")
@dataclass(frozen=True)
class Cobyqa(ScipyPeer):
    """SciPy's COBYQA: trust-region SQP on quadratic models that interpolate values. It uses no derivatives."""

    method = "COBYQA"

    def solve(self, run: Run) -> Outcome:
        run.require_memory(30 * run.n**2 + 4 * run.n * run.m, f"COBYQA's dense models for n = {run.n:,}")
        run.values(run.x0)
        run.stop_if_done(math.inf, None)
        model = Detours(run, has_gradients=False)
        free = FreeVariables.of(run.problem.x_box, bool((self.options or {}).get("scale")))
        if not free.mask.any():
            return Outcome(run.x0, Status.CONVERGED, "the bounds fix every variable")

        # It asks again for the constraints at earlier points, where f would be computed again with them.
        known: dict[bytes, tuple[float, Vector]] = {}

        def values(z: Vector) -> tuple[float, Vector]:
            if (key := z.tobytes()) not in known:
                known[key] = model.values(free.whole(z))
            return known[key]

        # It calls back after every evaluation, with its best point. A new best point ends an iteration.
        def callback(intermediate_result: Any) -> None:
            model.observe(free.whole(intermediate_result.x))

        constraint = scipy.optimize.NonlinearConstraint(lambda z: values(z)[1].copy(), *run.problem.c_box)
        # Its iterations are evaluations, so it gets as many as differences would take within the limit.
        budget = min(own_limit(run) * (run.n + 1), C_INT)
        # It returns the lowest point within feasibility_tol, so a looser one trades stationarity for a lower f.
        options = {"final_tr_radius": 1e-4 * run.tolerance, "feasibility_tol": run.tolerance / 100}
        options |= {"maxfev": budget, "maxiter": budget}
        result = self._minimize(
            run,
            model,
            options,
            fun=lambda z: values(z)[0],
            x0=free.part(run.x0),
            bounds=scipy.optimize.Bounds(*map(free.part, run.problem.x_box)),
            constraints=[constraint] * bool(run.m),
            callback=callback,
        )
        x = model.point(free.whole(result.x))
        return Outcome(x, _COBYQA_STATUS.get(result.status, Status.STALLED), result.message)

    @property
    def _own_options(self) -> dict[str, Any]:
        return (self.options or {}) | {"scale": False}
