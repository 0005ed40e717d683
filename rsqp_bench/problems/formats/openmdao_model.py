"""An OpenMDAO problem, in the variables and units that its driver sees."""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import openmdao.api as om

from rsqp_bench.arrays import Indices, Matrix, Sparse, Vector, equal, finite, norm2
from rsqp_bench.errors import InputError
from rsqp_bench.linalg.scaling import from_dense
from rsqp_bench.problems.box import INFINITY, Box
from rsqp_bench.problems.simulators.build import simulator_problem
from rsqp_bench.problems.statement import UNNAMED, Statement, with_stated_sizes


@dataclass(frozen=True)
class Quantities:
    """Design variables or responses. Each is factor·(an entry of the model's outputs) + offset."""

    names: list[str]
    places: Indices
    factors: Vector
    offsets: Vector
    limits: Box
    is_scaled: Any
    """A mask of those with a scaler or a ref."""

    @classmethod
    def of(cls, model: Any, declared: Mapping[str, Any]) -> "Quantities":
        """From the metadata of `add_design_var`, `add_objective` or `add_constraint`."""
        outputs = model.get_nonlinear_vectors()[1]
        names = []
        columns = []
        units = model.get_io_metadata("output", ["units"], return_rel_names=False)
        for name, meta in declared.items():
            if (source := meta["source"]) not in units or units[source]["discrete"]:
                raise InputError(f"{name} is discrete, and only continuous variables can be optimised")
            whole = np.arange(*outputs.get_range(source))
            places = whole if meta["indices"] is None else whole[meta["indices"].shaped_array(flat=True)]
            names += [name] if whole.size == 1 else [f"{name}[{place - whole[0]}]" for place in places]
            factor, shift = om.unit_conversion(units[source]["units"], meta["units"]) if meta["units"] else (1.0, 0.0)
            scaler = _entries(meta["total_scaler"], 1.0)
            adder = _entries(meta["total_adder"], 0.0)
            sides = ("lower", "upper") if meta.get("equals") is None else ("equals", "equals")
            lower, upper = (_entries(meta.get(side), sign * np.inf) for side, sign in zip(sides, (-1, 1), strict=True))
            ends = [
                scaler * (np.where(abs(side) < INFINITY, side, np.copysign(np.inf, side)) + adder)
                for side in (lower, upper)
            ]
            parts = places, scaler * factor, scaler * (factor * shift + adder), np.minimum(*ends), np.maximum(*ends)
            columns.append(np.broadcast_arrays(scaler, *parts))
        scalers, places, factors, offsets, *limits = np.hstack([np.zeros((6, 0)), *columns])
        return cls(names, places.astype(int), factors, offsets, Box(*limits), scalers != 1)

    def read(self, outputs: Vector) -> Vector:
        """Their values."""
        return np.asarray(self.factors * outputs[self.places] + self.offsets)

    def in_model(self, values: Vector) -> Vector:
        """The outputs that give these values."""
        return (values - self.offsets) / self.factors

    def gradients(self, size: int) -> Matrix:
        """By the outputs, with a row for each."""
        rows = np.zeros((self.places.size, size))
        rows[np.arange(self.places.size), self.places] = self.factors
        return rows


def _entries(given: Any, default: float) -> Vector:
    return np.ravel(default if given is None else given).astype(float)


class OpenMdaoModel:
    """What both forms need."""

    def __init__(self, prob: Any) -> None:
        try:
            prob.final_setup()
        except (RuntimeError, AttributeError, TypeError) as error:
            raise InputError(f"from_openmdao needs an OpenMDAO Problem on which setup() has run: {error}") from error
        self.prob = prob
        self.system = prob.model
        declared = self.system.get_design_vars(), self.system.get_objectives(), self.system.get_constraints()
        self.controls, self.objective, self.constraints = (Quantities.of(self.system, each) for each in declared)
        self.of = [*declared[1], *declared[2]]
        self.wrt = list(declared[0])
        if not self.controls.names or len(self.objective.names) != 1:
            found = f"{len(self.controls.names)} design variables and {len(self.objective.names)} objectives"
            raise InputError(f"the OpenMDAO model needs design variables and one objective, and it has {found}")
        self.name = _given_name(prob)
        self.outputs = self.system.get_nonlinear_vectors()[1]

    def output_sizes(self) -> Vector:
        """ref − ref0 of every output, which is 1 unless its component states them."""
        sizes = np.ones(self.state().size)
        for name, meta in self.system.get_io_metadata("output", ["ref", "ref0"], return_rel_names=False).items():
            if not meta["discrete"]:
                sizes[slice(*self.outputs.get_range(name))] = _entries(meta["ref"], 1.0) - _entries(meta["ref0"], 0.0)
        return sizes

    def control_sizes(self) -> Vector:
        """In the driver's units. A design variable that the driver scales is near 1 already."""
        sizes = self.output_sizes()[self.controls.places]
        return np.where(self.controls.is_scaled | (sizes == 1), 1.0, sizes * self.controls.factors)

    def state(self) -> Vector:
        """A copy of all the outputs."""
        return np.array(self.outputs.asarray(), dtype=float)


class Nested:
    """The model converges its own states, and gives total derivatives."""

    def __init__(
        self, model: OpenMdaoModel, run: Callable[[], Any] | None = None, totals: Callable[[], Any] | None = None
    ) -> None:
        """A driver passes its own ways to run the model and to get the totals, so that its recorders see them."""
        self._model = model
        prob = model.prob
        self._run = run or (lambda: prob.run_model(reset_iter_counts=False))
        self._totals = totals or (lambda: prob.compute_totals(model.of, model.wrt, "array", driver_scaling=True))
        self._last_good = model.state()
        self._x = np.zeros(0)

    def problem(self) -> Statement:
        model = self._model
        problem = Statement(
            model.name,
            model.controls.read(self._last_good),
            len(model.constraints.names),
            self._values,
            self._derivatives,
            bounds=model.controls.limits,
            constraint_bounds=model.constraints.limits,
            variable_names=model.controls.names,
            constraint_names=model.constraints.names,
        )
        return with_stated_sizes(problem, model.control_sizes())

    def _has_run(self, x: Vector) -> bool:
        """Bring the model to x. A failure may leave any values behind, so each run starts from the last good one."""
        model = self._model
        if equal(x, self._x) and equal(model.state(), self._last_good):
            return True
        outputs = self._last_good.copy()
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
        with suppress(om.AnalysisError):
            if self._has_run(x):
                totals = np.array(self._totals())
        return totals[0], from_dense(totals[1:])


class Simultaneous:
    """The model as a `Simulator`. Every output is a state, and an independent one has the equation value − y = 0."""

    def __init__(self, model: OpenMdaoModel) -> None:
        self._model = model
        self._start = model.state()
        tagged = model.system.get_io_metadata("output", ["tags"], return_rel_names=False)
        names = [name for name, meta in tagged.items() if "openmdao:indep_var" in meta["tags"] and not meta["discrete"]]
        self._independent = np.concatenate([np.arange(*model.outputs.get_range(name)) for name in names])
        self.f_y = model.objective.gradients(self._start.size)[0]
        self.h_y = model.constraints.gradients(self._start.size)
        self.f_u = np.zeros(model.controls.places.size)
        self.h_u = np.zeros((len(self.h_y), model.controls.places.size))
        if model.prob._orig_mode == "fwd":  # OpenMDAO has then not built the reverse transfers.
            self.solve_transposed = self.control_transposed = None  # type: ignore[method-assign,assignment]

    def problem(self) -> Statement:
        model = self._model
        outputs = self._model.outputs
        limits = model.constraints.limits if model.constraints.names else None
        problem = simulator_problem(
            self,
            self._start,
            model.controls.read(self._start),
            bounds=model.controls.limits,
            output_bounds=limits,
            name=model.name,
        )
        states = [f"{name}[{i}]" for name, value in outputs.items() for i in range(np.size(value))]
        problem = with_stated_sizes(problem, np.append(model.output_sizes(), model.control_sizes()))
        return replace(
            problem, variable_names=states + model.controls.names, constraint_names=states + model.constraints.names
        )

    def values(self, y: Vector, u: Vector) -> tuple[float, Vector, Vector]:
        model = self._model
        given = self._start.copy()
        given[model.controls.places] = model.controls.in_model(u)
        model.outputs.set_val(y)
        try:
            model.system.run_apply_nonlinear()
            c = np.array(model.system.get_nonlinear_vectors()[2].asarray())
        except om.AnalysisError:
            c = np.full(y.size, np.nan)
        c[self._independent] = (given - y)[self._independent]
        return float(model.objective.read(y)[0]), c, model.constraints.read(y)

    def linearize(self, y: Vector, u: Vector) -> "Simultaneous":
        self.values(y, u)
        self._model.system.run_linearize()
        self._at = y, u
        return self

    def solve(self, b: Vector, rtol: float, guess: Vector | None) -> Vector:
        return self._solved(b, "fwd")

    def solve_transposed(self, b: Vector, rtol: float, guess: Vector | None) -> Vector:
        return self._solved(b, "rev")

    def control(self, du: Vector) -> Vector:
        product = np.zeros(self._start.size)
        product[self._model.controls.places] = du / self._model.controls.factors
        return product

    def control_transposed(self, w: Vector) -> Vector:
        return np.asarray(w[self._model.controls.places] / self._model.controls.factors)

    def _solved(self, b: Vector, mode: str) -> Vector:
        system = self._model.system
        size = norm2(b) or 1.0
        if not equal(self._model.state(), self._at[0]):  # A matrix-free component reads the present values.
            self.values(*self._at)
        inputs, outputs, residuals = system.get_linear_vectors()
        given, found = (residuals, outputs) if mode == "fwd" else (outputs, residuals)
        inputs.set_val(0.0)
        found.set_val(0.0)
        given.set_val(b / size)  # OpenMDAO's iterative solvers have absolute tolerances.
        try:
            system.run_solve_linear(mode)
        except om.AnalysisError as error:
            raise np.linalg.LinAlgError(str(error)) from error
        solution: Vector = size * np.array(found.asarray())
        return solution


def convert(prob: Any, simultaneous: bool) -> Statement:
    """See `Problem.from_openmdao`."""
    return (Simultaneous if simultaneous else Nested)(OpenMdaoModel(prob)).problem()


def _given_name(prob: Any) -> str:
    """OpenMDAO names a nameless problem after the running script, with a counter. That must seed and label nothing."""
    from openmdao.core.problem import _default_prob_name

    name: str = prob.get_outputs_dir().name.removesuffix("_out")
    return UNNAMED if re.fullmatch(rf"{re.escape(_default_prob_name())}\d*(\.\d+)?", name) else name
