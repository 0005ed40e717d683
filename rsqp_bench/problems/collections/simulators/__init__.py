"""The source `simulators`: scalable models that offer solves and no matrix, each with a planted optimum."""

from typing import Any

from rsqp_bench.errors import InputError
from rsqp_bench.problems.collections.simulators import fields, physics
from rsqp_bench.problems.collections.simulators.planted import Planted
from rsqp_bench.problems.problem import Problem
from rsqp_bench.problems.source import Params
from rsqp_bench.registry import register

MODELS: dict[str, Any] = {
    "AQUIFER": physics.Aquifer,
    "CORTEX": physics.Cortex,
    "ELASTICA": physics.Elastica,
    "ELECTROLYTE": physics.Electrolyte,
    "EPIDEMIC": physics.Epidemic,
    "FISHERY": physics.Fishery,
    "RADIATOR": physics.Radiator,
    "TUBULAR": physics.Tubular,
}
FIELDS: dict[str, Any] = {"HOTPLATE": fields.Hotplate, "SEEPAGE": fields.Seepage}
"""These have a control in every cell."""
_DEFAULTS = {"N": 10_000, "SPREAD": 0.0}
_OF_FIELDS = {"GRADING": 1.0}
LEAST_STATES = 60


@register("source", "simulators")
class Simulators:
    """Simulators with about N states. SPREAD scales each equation by a power of ten between −SPREAD and SPREAD."""

    def names(self) -> list[str]:
        return [*MODELS, *FIELDS]

    def parameters(self, name: str) -> Params:
        return _DEFAULTS | (_OF_FIELDS if name in FIELDS else {})

    def check(self, name: str, params: Params) -> None:
        if params.get("N", LEAST_STATES) < LEAST_STATES:
            raise InputError(f"{name} parameter N must be at least {LEAST_STATES}", ("params", "N"))
        if not params.get("GRADING", 1) > 0:
            raise InputError(f"{name} parameter GRADING must be positive", ("params", "GRADING"))

    def load(self, name: str, params: Params) -> Problem:
        chosen = {**self.parameters(name), **params}
        states = int(chosen["N"])
        model = FIELDS[name](states, chosen["GRADING"]) if name in FIELDS else MODELS[name](states)
        return Planted(model, chosen["SPREAD"]).problem(name)


def sizes(builders: dict[str, Any]) -> dict[str, tuple[int, int]]:
    """The numbers of variables and of constraints at the default size."""
    models = {name: build(_DEFAULTS["N"]) for name, build in builders.items()}
    return {
        name: (model.guess.size + len(model.optimum), model.guess.size + len(model.outputs))
        for name, model in models.items()
    }
