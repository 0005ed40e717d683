"""The source `fits`: NIST's certified fits as S2MPJ has them, and scalable fits of differential equations."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from rsqp_bench.errors import InputError
from rsqp_bench.problems.collections import simulators
from rsqp_bench.problems.collections.dynamics import decay
from rsqp_bench.problems.collections.models import boxed_reactor, reactor
from rsqp_bench.problems.collections.s2mpj import files
from rsqp_bench.problems.collections.s2mpj.collection import S2mpj
from rsqp_bench.problems.collections.simulators.planted import PlantedFit
from rsqp_bench.problems.problem import Problem
from rsqp_bench.problems.source import Params
from rsqp_bench.registry import register

_SUFFIX = "FIT"
_NIST = (
    "BENNETT5", "BOXBOD", "CHWIRUT1", "CHWIRUT2", "DANIWOOD", "ECKERLE4", "ENSO", "GAUSS1", "GAUSS2", "GAUSS3", "HAHN1",
    "KIRBY2", "LANCZOS1", "LANCZOS2", "LANCZOS3", "MGH09", "MGH10", "MGH17", "MISRA1A", "MISRA1B", "MISRA1C", "MISRA1D",
    "NELSON", "RAT42", "RAT43", "ROSZMAN1", "THURBER",
)  # fmt: skip
"""CUTEst's name for each ends in LS. Its DANWOODLS has a wrong formula, which DANIWOODLS corrects."""
_WITH_MATRIX: dict[str, tuple[Callable[[int], Problem], int]] = {
    "BOXEDREACTOR": (boxed_reactor, 3),
    "DECAY": (decay, 1),
    "REACTOR": (reactor, 3),
}
"""Each with the number of its last variables that are not measured."""
_SIMULATORS = ("AQUIFER", "ELASTICA", "EPIDEMIC", "FISHERY", "RADIATOR", "TUBULAR")
_DEFAULT_SIZE = 2000


@register("source", "fits")
class Fits:
    """Problems that state their residuals. N is a number of time steps, or about the number of a simulator's states."""

    def names(self) -> list[str]:
        return [stem + _SUFFIX for stem in (*_NIST, *_WITH_MATRIX, *_SIMULATORS)]

    def parameters(self, name: str) -> Params:
        return {} if name.removesuffix(_SUFFIX) in _NIST else {"N": _DEFAULT_SIZE}

    def check(self, name: str, params: Params) -> None:
        if params.get("N", _DEFAULT_SIZE) < simulators.LEAST_STATES:
            raise InputError(f"{name} parameter N must be at least {simulators.LEAST_STATES}", ("params", "N"))

    def load(self, name: str, params: Params) -> Problem:
        stem = name.removesuffix(_SUFFIX)
        size = params.get("N", _DEFAULT_SIZE)
        if stem in _NIST:
            return S2mpj().load_fit(f"{stem}LS")
        if stem in _SIMULATORS:
            return PlantedFit(simulators.MODELS[stem](size)).problem(name)
        build, unmeasured = _WITH_MATRIX[stem]
        return _with_measured_states(build(size), unmeasured)


def _with_measured_states(problem: Problem, unmeasured: int) -> Problem:
    """Of f = ½‖states − data‖², whose gradient at 0 is −data."""
    count = problem.n - unmeasured
    data = -problem.derivatives(np.zeros(problem.n))[0][:count]
    jacobian = sparse.eye_array(count, problem.n, format="csr")
    return problem.with_residuals(lambda x: x[:count] - data, lambda _: jacobian)


def sizes() -> dict[str, tuple[int, int]]:
    """The numbers of variables and of constraints at the default size."""
    found = {stem: (int(files.index()[f"{stem}LS"]["dim"]), 0) for stem in _NIST}
    for stem, (build, _) in _WITH_MATRIX.items():
        problem = build(_DEFAULT_SIZE)
        found[stem] = problem.n, problem.m
    for stem in _SIMULATORS:
        model = simulators.MODELS[stem](_DEFAULT_SIZE)
        found[stem] = model.guess.size + len(model.optimum), model.guess.size
    return {stem + _SUFFIX: both for stem, both in found.items()}
