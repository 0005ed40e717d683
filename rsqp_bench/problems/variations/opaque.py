"""Variations that make a black box. Their draws are seeded by the point, so every solver meets the same model."""

import math
import zlib
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from annotated_types import Ge, Lt

from rsqp_bench.arrays import Vector
from rsqp_bench.problems.black_box.build import as_black_box
from rsqp_bench.problems.kind import kind_of
from rsqp_bench.problems.problem import Problem
from rsqp_bench.registry import register

Share = Annotated[float, Ge(0), Lt(1)]
_ATTAINABLE = 3.0
"""The tolerance is at least this times the root of the noise, which values alone can resolve."""
_LOOSEST = 1e-3
"""No noise raises the tolerance beyond this."""


@register("variation", "no-derivatives")
class NoDerivatives:
    """A black box: solvers get values alone, and the judge sees the problem as it is."""

    def apply(self, problem: Problem, random: np.random.Generator) -> Problem:
        return _opaque(problem, random, 0.0, 0.0)


@register("variation", "noisy")
@dataclass
class Noisy:
    """A black box whose values have random errors. No solver is told how large they are."""

    level: Share = 1e-7
    """The standard deviation of the error in each value v is level·(1 + |v|)."""
    share: Share = 0.0
    """The share of points at which the simulation fails."""

    def apply(self, problem: Problem, random: np.random.Generator) -> Problem:
        return _opaque(problem, random, self.level, self.share)


@register("variation", "failing")
@dataclass
class Failing(Noisy):
    """A black box that fails at random points, other than its own start."""

    level: Share = 0.0
    """The standard deviation of the error in each value v is level·(1 + |v|)."""
    share: Share = 0.03
    """The share of points at which the simulation fails."""


def _opaque(problem: Problem, random: np.random.Generator, level: float, share: float) -> Problem:
    seed = int(random.integers(2**32))

    def simulate(x: Vector) -> Vector:
        values = np.append(*problem.values(x))
        if not (level or share):
            return values
        draws = np.random.default_rng([seed, zlib.crc32((x + 0.0).tobytes())])
        if draws.random() < share and not np.array_equal(x, problem.x0):
            return np.full(values.size, np.nan)
        return np.asarray(values + level * (1 + np.abs(values)) * draws.standard_normal(values.size))

    least = min(_ATTAINABLE * math.sqrt(level), _LOOSEST)
    # A black box has no cleaner form for the judge to see.
    if not kind_of(problem).gives_derivatives:
        return as_black_box(problem, simulate)
    return as_black_box(problem, simulate, clean=problem, least_tolerance=least)
