"""The source `simulators`: scalable models that offer solves and no matrix, each with a planted optimum."""

from typing import Any

from rsqp_bench.errors import InputError
from rsqp_bench.problems.collections.simulators import physics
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
_DEFAULTS = {"N": 10_000, "SPREAD": 0.0}
LEAST_STATES = 60


@register("source", "simulators")
class Simulators:
    """Simulators with about N states. SPREAD scales each equation by a power of ten between −SPREAD and SPREAD."""

    def names(self) -> list[str]:
        return list(MODELS)

    def parameters(self, name: str) -> Params:
        return _DEFAULTS

    def check(self, name: str, params: Params) -> None:
        if params.get("N", LEAST_STATES) < LEAST_STATES:
            raise InputError(f"{name} parameter N must be at least {LEAST_STATES}", ("params", "N"))

    def load(self, name: str, params: Params) -> Problem:
        chosen = _DEFAULTS | dict(params)
        return Planted(MODELS[name](int(chosen["N"])), chosen["SPREAD"]).problem(name)


def sizes() -> dict[str, tuple[int, int]]:
    """The numbers of variables and of constraints at the default size."""
    models = {name: build(_DEFAULTS["N"]) for name, build in MODELS.items()}
    return {
        name: (model.guess.size + len(model.optimum), model.guess.size + len(model.outputs))
        for name, model in models.items()
    }
