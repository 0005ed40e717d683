"""An OpenMDAO model as a problem: nested, as a driver sees it, or simultaneous, as a simulator."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

import numpy as np
import openmdao.api as om

from rsqp_bench.arrays import Sparse, Vector, equal, finite, norm2
from rsqp_bench.errors import InputError
from rsqp_bench.linalg.scaling import from_dense
from rsqp_bench.problems.black_box.build import black_box_problem
from rsqp_bench.problems.formats.openmdao_model import OpenMdaoModel
from rsqp_bench.problems.formats.openmdao_partials import (
    approximating_groups,
    wrong_approximate_totals,
    wrong_reverse_solves,
)
from rsqp_bench.problems.formats.openmdao_totals import Totals
from rsqp_bench.problems.simulators.build import simulator_problem
from rsqp_bench.problems.statement import Statement, with_stated_sizes

_BREAKDOWNS = ("Singular entry", "NaN entries", "Jacobian in")
"""How the RuntimeErrors begin with which a DirectSolver refuses a matrix."""


class Nested:
    """The model converges its own states, and gives total derivatives."""

    def __init__(self, model: OpenMdaoModel, run: Callable[[], Any] | None = None, driver: Any = None) -> None:
        """A driver passes itself and its own way to run the model, so that its recorders see all the work."""
        self._model = model
        self._run = run or self._plain_run
        self._totals = Totals(model, driver)
        self._last_good = model.state()
        self._x = np.zeros(0)

    def problem(self) -> Statement:
        """A black box if some partial derivatives are missing."""
        model = self._model
        x0 = model.controls.read(self._last_good)
        limits: dict[str, Any] = {"bounds": model.controls.limits, "constraint_bounds": model.constraints.limits}
        self._has_run(model.controls.limits.entered(x0))
        if gap := model.missing_partials():
            warnings.warn(f"{gap}, so the model is treated as a black box", stacklevel=2)
            problem = black_box_problem(x0, lambda x: np.append(*self._values(x)), name=model.name, **limits)
        else:
            is_reverse = model.may_solve_in_reverse and model.system._mode == "rev"
            if cause := (is_reverse and wrong_reverse_solves(model.system)) or wrong_approximate_totals(model.system):
                raise InputError(cause)
            problem = Statement(model.name, x0, len(model.constraints.names), self._values, self._derivatives, **limits)
        problem = replace(
            problem,
            variable_names=model.controls.names,
            constraint_names=model.constraints.names,
            _leave_at=self._has_run,
        )
        return with_stated_sizes(problem, model.control_sizes())

    def _plain_run(self) -> None:
        """`run_model` would forget a dynamic coloring, so only the first run goes through it."""
        if self._x.size:
            self._model.system.run_solve_nonlinear()
        else:
            self._model.prob.run_model(reset_iter_counts=False)

    def _has_run(self, x: Vector) -> bool:
        """Bring the model to x. A failure may leave any values behind, so each run starts from the last good one."""
        model = self._model
        if equal(x, self._x) and equal(model.state(), self._last_good):
            return True
        outputs = self._last_good.copy()
        outputs[model.independent] = model.state()[model.independent]  # The user may have set one.
        outputs[model.controls.places] = model.controls.in_model(x)
        model.outputs.set_val(outputs)
        try:
            self._run()
        except om.AnalysisError:
            return False
        if is_good := finite(model.state()):
            self._last_good = model.state()
            self._x = x.copy()
        return is_good

    def _values(self, x: Vector) -> tuple[float, Vector]:
        outputs = self._last_good if self._has_run(x) else np.nan * self._last_good
        return float(self._model.objective.read(outputs)[0]), self._model.constraints.read(outputs)

    def _derivatives(self, x: Vector) -> tuple[Vector, Sparse]:
        totals = np.full((1 + len(self._model.constraints.names), x.size), np.nan)
        with suppress(np.linalg.LinAlgError), _as_failed_solve():
            if self._has_run(x):
                totals = self._totals.at(x, self._model.constraints.read(self._last_good))
        return totals[0], from_dense(totals[1:])


class Simultaneous:
    """The model as a `Simulator`. An independent output has the equation value − y = 0.

    Its states are the outputs that the responses depend on. No optimiser has ever used the partials of the others, so
    those may be missing or wrong.
    """

    def __init__(self, model: OpenMdaoModel) -> None:
        self._model = model
        self._start = _computed_state(model)
        _require_partials(model)
        self._places = model.needed_places()
        self._written = model.state()
        self._objective = model.objective.gradients(self._start.size)[0, self._places]
        self.h_y = model.constraints.gradients(self._start.size)[:, self._places]
        self.f_u = np.zeros(model.controls.places.size)
        self.h_u = np.zeros((len(self.h_y), model.controls.places.size))
        if not model.may_solve_in_reverse:
            self.solve_transposed = self.control_transposed = None  # type: ignore[method-assign,assignment]

    def problem(self) -> Statement:
        model = self._model
        problem = simulator_problem(
            self,
            self._start[self._places],
            model.controls.read(self._start),
            bounds=model.controls.limits,
            output_bounds=model.constraints.limits if model.constraints.names else None,
            name=model.name,
        )
        outputs = [f"{name}[{i}]" for name, value in model.outputs.items() for i in range(np.size(value))]
        states = [outputs[place] for place in self._places]
        problem = with_stated_sizes(problem, np.append(model.output_sizes()[self._places], model.control_sizes()))
        return replace(
            problem,
            variable_names=states + model.controls.names,
            constraint_names=states + model.constraints.names,
            _leave_at=self._complete,
        )

    def values(self, y: Vector, u: Vector) -> tuple[float, Vector, Vector]:
        model = self._model
        # The user may have set an independent output since the last call.
        present = model.state()
        changed = model.independent[(np.isfinite(present) & (present != self._written))[model.independent]]
        self._start[changed] = present[changed]
        given = self._start.copy()
        given[model.controls.places] = model.controls.in_model(u)
        outputs = self._among(self._start, y)
        model.outputs.set_val(outputs)
        self._written = outputs
        try:
            model.system.run_apply_nonlinear()
            c = np.array(model.system.get_nonlinear_vectors()[2].asarray())
        except om.AnalysisError:
            c = np.full(outputs.size, np.nan)
        c[model.independent] = (given - outputs)[model.independent]
        return float(model.objective.read(outputs)[0]), c[self._places], model.constraints.read(outputs)

    def linearize(self, y: Vector, u: Vector) -> "Simultaneous":
        self.values(y, u)
        self.f_y = self._objective
        try:
            with _as_failed_solve():
                self._model.system.run_linearize()
        except np.linalg.LinAlgError:  # A point without finite derivatives is one that every solver backs away from.
            self.f_y = np.full(y.size, np.nan)
        self._at = y, u
        return self

    def solve(self, b: Vector, rtol: float, guess: Vector | None) -> Vector:
        return self._solved(b, "fwd")

    def solve_transposed(self, b: Vector, rtol: float, guess: Vector | None) -> Vector:
        return self._solved(b, "rev")

    def control(self, du: Vector) -> Vector:
        product = np.zeros(self._start.size)
        product[self._model.controls.places] = du / self._model.controls.factors
        return product[self._places]

    def control_transposed(self, w: Vector) -> Vector:
        return self._among(np.zeros(self._start.size), w)[self._model.controls.places] / self._model.controls.factors

    def _among(self, others: Vector, states: Vector) -> Vector:
        """All the outputs."""
        whole = others.copy()
        whole[self._places] = states
        return whole

    def _complete(self, x: Vector) -> None:
        """Compute the outputs that are no states."""
        if self._places.size < self._start.size:
            self.values(*np.split(x, [self._places.size]))
            with suppress(np.linalg.LinAlgError), _as_failed_solve():
                self._model.system.run_solve_nonlinear()

    def _solved(self, b: Vector, mode: str) -> Vector:
        system = self._model.system
        size = norm2(b) or 1.0
        # A matrix-free component reads the present values.
        if not equal(self._model.state()[self._places], self._at[0]):
            self.values(*self._at)
        inputs, outputs, residuals = system.get_linear_vectors()
        given, found = (residuals, outputs) if mode == "fwd" else (outputs, residuals)
        inputs.set_val(0.0)
        found.set_val(0.0)
        # OpenMDAO's iterative solvers have absolute tolerances.
        given.set_val(self._among(np.zeros(self._start.size), b / size))
        with _as_failed_solve():
            system.run_solve_linear(mode)
        solution: Vector = size * found.asarray()[self._places]
        return solution


def _computed_state(model: OpenMdaoModel) -> Vector:
    """Until the model has run, its outputs hold defaults at which it may not even be defined."""
    given = model.state()
    if not model.system.iter_count:
        with suppress(np.linalg.LinAlgError), _as_failed_solve():
            model.prob.run_model(reset_iter_counts=False)
    computed = model.state()
    return np.where(np.isfinite(computed), computed, given)


def _require_partials(model: OpenMdaoModel) -> None:
    causes = [f"{each.pathname or 'the model'} uses approx_totals" for each in approximating_groups(model.system)]
    if cause := next(iter(causes), "") or model.missing_partials():
        raise InputError(f"simultaneous=True needs every component's partial derivatives, and {cause}")
    if model.may_solve_in_reverse and (cause := wrong_reverse_solves(model.system)):
        raise InputError(cause)


@contextmanager
def _as_failed_solve() -> Iterator[None]:
    try:
        yield
    except (om.AnalysisError, RuntimeError) as error:
        if isinstance(error, om.AnalysisError) or str(error).startswith(_BREAKDOWNS):
            raise np.linalg.LinAlgError(str(error)) from error
        raise


def convert(prob: Any, simultaneous: bool) -> Statement:
    """See `Problem.from_openmdao`."""
    return (Simultaneous if simultaneous else Nested)(OpenMdaoModel(prob)).problem()
