"""A user's functions as a `Problem`."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from rsqp_bench.arrays import Matrix, Sparse, Vector, generic_vector, largest
from rsqp_bench.errors import InputError
from rsqp_bench.problems.black_box.build import black_box_problem, checked_noise
from rsqp_bench.problems.black_box.model import ExactRows
from rsqp_bench.problems.black_box.simulations import checked_failures
from rsqp_bench.problems.box import Box
from rsqp_bench.problems.probes import Failures, attempted, no_derivatives, no_values
from rsqp_bench.problems.second_derivatives import HessianFunction, with_weight
from rsqp_bench.problems.shapes import as_csr, checked_start, real, shaped
from rsqp_bench.problems.statement import LagrangianHessian, Statement

Function = Callable[[Vector], Any]
_S = TypeVar("_S", bound=Statement)
_ASYMMETRY = 1e-3
"""Beside its entries: more asymmetry in a Hessian than differences would leave."""


@dataclass(frozen=True)
class Functions:
    """Copies go in and come out: models overwrite their argument and reuse their buffers."""

    objective: Function
    gradient: Any
    constraints: Function
    jacobian: Any

    def problem(
        self, x0: Any, name: str, bounds: Any, limits: Any, noise: Any, failures: Any, workers: Any
    ) -> Statement:
        """A black box if some derivative is None."""
        for what, function in vars(self).items():
            if not (callable(function) or (function is None and what in ("gradient", "jacobian"))):
                raise InputError(f"{what} must be a function of x, not {function!r:.60}")
        start = checked_start(x0, "x0")
        failures = checked_failures(failures)
        box = None if bounds is None else Box.of(bounds, start.size, "bounds")
        start = start if box is None else box.entered(start)
        options = {"bounds": box, "constraint_bounds": limits, "noise": noise, "failures": failures, "workers": workers}
        if self.gradient is None and self.jacobian is None:
            return black_box_problem(start, self._both, name=name, **options)
        with np.errstate(all="ignore"):
            m = self._c(start).size
        is_objective = np.arange(1 + m) == 0
        if self.gradient is None:
            exact = ExactRows(~is_objective, self._c, lambda x: self._jacobian(m, x).toarray())
            return black_box_problem(start, self._f, name=name, exact=exact, **options)
        if self.jacobian is None and m:
            return black_box_problem(
                start, self._c, name=name, exact=ExactRows(is_objective, self._f, self._g), **options
            )

        def values(x: Vector) -> tuple[float, Vector]:
            f = shaped(self.objective(x.copy()), (), "objective")
            return float(f), shaped(self.constraints(x.copy()), (m,), "constraints")

        def derivatives(x: Vector) -> tuple[Vector, Sparse]:
            return shaped(self.gradient(x.copy()), x.shape, "gradient"), self._jacobian(m, x)

        with np.errstate(all="ignore"):
            values(start)
            derivatives(start)
        c_box = None if limits is None else Box.of(limits, m, "constraint_bounds")
        given = 0.0 if noise is None else float(checked_noise(noise, 1 + m)[0])
        return surviving(Statement(name, start, m, values, derivatives, None, None, box, c_box, noise=given), failures)

    def _f(self, x: Vector) -> Vector:
        return shaped(self.objective(x.copy()), (), "objective").reshape(1)

    def _c(self, x: Vector) -> Vector:
        return real(self.constraints(x.copy()), "the value of constraints").ravel()

    def _both(self, x: Vector) -> Vector:
        return np.append(self._f(x), self._c(x))

    def _g(self, x: Vector) -> Matrix:
        return shaped(self.gradient(x.copy()), x.shape, "gradient")

    def _jacobian(self, m: int, x: Vector) -> Sparse:
        return as_csr(self.jacobian(x.copy()) if self.jacobian else np.zeros((0, x.size)), (m, x.size), "jacobian")


def surviving(problem: Statement, failures: Failures) -> Statement:
    """The problem with NaN where its model raises one of these."""

    def values(x: Vector) -> tuple[float, Vector]:
        return attempted(problem.values, failures, x) or no_values(problem.m)

    def derivatives(x: Vector) -> tuple[Vector, Sparse]:
        return attempted(problem.raw_derivatives, failures, x) or no_derivatives(problem.m, x.size)

    return replace(problem, _values=values, _derivatives=derivatives) if failures else problem


def with_checked_hessian(problem: _S, hessian: LagrangianHessian | None) -> _S:
    """The problem with a user's second derivatives, if there are any."""
    if not (hessian is None or callable(hessian)):
        raise InputError(f"hessian must be a function of (x, multipliers), or None, not {hessian!r:.60}")
    return problem if hessian is None else problem.with_hessian(partial(_checked_hessian, hessian))


def _checked_hessian(hessian: LagrangianHessian) -> HessianFunction:
    def checked(x: Vector, multipliers: Vector) -> Sparse:
        matrix = as_csr(hessian(x.copy(), multipliers.copy()), (x.size, x.size), "hessian")
        trial = generic_vector(x.size)
        if largest(matrix @ trial - trial @ matrix) > _ASYMMETRY * largest(matrix.data):
            raise InputError("hessian must return the whole symmetric matrix, and not one triangle")
        return matrix

    return with_weight(checked)
