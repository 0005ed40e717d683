"""An OpenMDAO problem, in the variables and units that its driver sees."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import openmdao.api as om

from rsqp_bench.arrays import Indices, Matrix, Vector
from rsqp_bench.errors import InputError
from rsqp_bench.problems.box import INFINITY, Box
from rsqp_bench.problems.formats.openmdao_partials import drop_coloring_of, missing_partials, needed_outputs
from rsqp_bench.problems.statement import UNNAMED


@dataclass(frozen=True)
class Quantities:
    """Design variables or responses. Each is factor·(an entry of the model's outputs) + offset."""

    names: list[str]
    places: Indices
    factors: Vector
    offsets: Vector
    limits: Box
    scalers: Vector
    """The part of the factors that is no change of unit."""
    slices: dict[str, slice]
    """Where the entries of each declared name are."""

    @classmethod
    def of(cls, model: Any, declared: Mapping[str, Any]) -> "Quantities":
        """From the metadata of `add_design_var`, `add_objective` or `add_constraint`."""
        outputs = model.get_nonlinear_vectors()[1]
        names: list[str] = []
        columns = []
        slices = {}
        units = model.get_io_metadata("output", ["units"], return_rel_names=False)
        for name, meta in declared.items():
            if (source := meta["source"]) not in units or units[source]["discrete"]:
                raise InputError(f"{name} is discrete, and only continuous variables can be optimised")
            whole = np.arange(*outputs.get_range(source))
            places = whole if meta["indices"] is None else whole[meta["indices"].shaped_array(flat=True)]
            slices[name] = slice(len(names), len(names) + places.size)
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
        return cls(names, places.astype(int), factors, offsets, Box(*limits), scalers, slices)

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
            raise InputError(
                f"from_openmdao needs a Problem on which setup() has run, and can finish: {error}"
            ) from error
        self.prob = prob
        self.system = prob.model
        drop_coloring_of(self.system)
        # An autoscaler keeps scalers of its own, which the model's metadata does not show.
        scaled = prob.driver.autoscaler._var_meta.get("design_var", {})
        variables = {name: scaled.get(name, meta) for name, meta in self.system.get_design_vars().items()}
        self._declared = variables, self.system.get_objectives(), self.system.get_constraints()
        self.controls, self.objective, self.constraints = (Quantities.of(self.system, each) for each in self._declared)
        if not self.controls.names or len(self.objective.names) != 1:
            found = f"{len(self.controls.names)} design variables and {len(self.objective.names)} objectives"
            raise InputError(f"the OpenMDAO model needs design variables and one objective, and it has {found}")
        self.name = _given_name(prob)
        self.outputs = self.system.get_nonlinear_vectors()[1]

    @property
    def may_solve_in_reverse(self) -> bool:
        """Otherwise OpenMDAO has not built the reverse transfers."""
        return bool(self.prob._orig_mode != "fwd")

    def missing_partials(self) -> str:
        """Why its derivatives are incomplete, or nothing. The model must have run."""
        return missing_partials(self.system, *self._sources())

    def needed_places(self) -> Indices:
        """Among the outputs: the design variables, and all that the objective and the constraints depend on."""
        variables, responses = self._sources()
        needed = needed_outputs(self.system, [*variables, *responses])
        names = [name for name in self.system._var_abs2meta["output"] if name in needed]
        return np.sort(np.concatenate([np.arange(*self.outputs.get_range(name)) for name in names]))

    @cached_property
    def independent(self) -> Indices:
        """The places of the outputs that only the user and the optimiser set."""
        tagged = self.system.get_io_metadata("output", ["tags"], return_rel_names=False)
        names = [name for name, meta in tagged.items() if "openmdao:indep_var" in meta["tags"] and not meta["discrete"]]
        return np.concatenate([np.zeros(0, dtype=int), *(np.arange(*self.outputs.get_range(name)) for name in names)])

    def _sources(self) -> tuple[list[str], list[str]]:
        """Of the design variables, and of the responses."""
        variables, objective, constraints = ([meta["source"] for meta in each.values()] for each in self._declared)
        return variables, objective + constraints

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
        return np.where((self.controls.scalers != 1) | (sizes == 1), 1.0, sizes * self.controls.factors)

    def state(self) -> Vector:
        """A copy of all the outputs."""
        return np.array(self.outputs.asarray(), dtype=float)


def _given_name(prob: Any) -> str:
    """OpenMDAO names a nameless problem after the running script, with a counter. That must seed and label nothing."""
    from openmdao.core.problem import _default_prob_name

    name: str = prob.get_outputs_dir().name.removesuffix("_out")
    return UNNAMED if re.fullmatch(rf"{re.escape(_default_prob_name())}\d*(\.\d+)?", name) else name
