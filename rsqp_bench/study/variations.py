"""A study's `variations`: each instance again, restated with draws that are the same for every solver."""

import pickle
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import cloudpickle
import numpy as np

from rsqp_bench.arrays import Vector
from rsqp_bench.errors import InputError, Unsuitable, inside
from rsqp_bench.problems.black_box.build import as_black_box
from rsqp_bench.problems.kind import kind_of
from rsqp_bench.problems.nominal import in_nominal_units
from rsqp_bench.problems.problem import Problem
from rsqp_bench.problems.variations.restated import Original
from rsqp_bench.registry import is_built_in
from rsqp_bench.solvers.choice import choose
from rsqp_bench.study import provenance
from rsqp_bench.study.scripts import Script


@dataclass(frozen=True)
class Restatement:
    """One variation with its options, in a form that travels to a worker."""

    name: str
    choice: bytes
    """Pickled, because its class may exist only once the plugins are loaded."""
    seed: int
    digest: str
    is_built_in: bool = True

    def of(self, problem: Problem) -> Problem:
        """The restated problem. Any nominal sizes are applied first, since a variation may change the variables."""
        if not kind_of(problem).gives_matrix and self.is_built_in:
            raise Unsuitable(f"the variation {self.name} needs the Jacobian as a matrix, which a simulator lacks")
        random = np.random.default_rng([self.seed, *(zlib.crc32(text.encode()) for text in (problem.name, self.name))])
        restated = (
            pickle.loads(self.choice)
            .build()
            .apply(replace(in_nominal_units(problem), _units=None, _leave_at=None), random)
        )
        if not isinstance(restated, Problem):
            raise TypeError(f"the variation {self.name} must return a Problem, not {restated!r:.60}")
        has_gained_derivatives = kind_of(restated).gives_derivatives and not kind_of(problem).gives_derivatives
        return as_black_box(restated) if has_gained_derivatives else restated

    def of_start(self, problem: Problem, x0: Vector) -> Vector:
        """A start of the original problem, in the restated variables."""
        return self.of(replace(problem, x0=x0)).x0.copy()


def expand_variations(entries: list[Any], seed: int, plugins: Sequence[Script]) -> list[Restatement | None]:
    """None stands for the original."""
    found: dict[str, Restatement | None] = {}
    for position, entry in enumerate(entries):
        with inside("variations", position):
            choice = choose("variation", entry)
            options = ",".join(
                f"{key}={choice.options[key]}" for key in choice.options if not isinstance(entry, str) and key in entry
            )
            name = f"{choice.name}({options})" if options else choice.name
            if name in found:
                raise InputError(f"the variation {name} is listed twice")
        digest = provenance.digest(name, choice.settings(), seed, provenance.code_digest(choice.factory, plugins))
        restatement = Restatement(name, cloudpickle.dumps(choice), seed, digest, is_built_in(choice.factory))
        found[name] = None if choice.factory is Original else restatement
    return list(found.values())
