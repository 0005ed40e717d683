"""A kind of model says what it can do, and opens an evaluator for each payer.

The loop, the slots and the run ask a kind for an ability, and never which kind it is. The classes here are those of a
model with a Jacobian matrix. `simulators/kind.py` and `black_box/model.py` extend them.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from rsqp_bench.arrays import Matrix, Vector, finite
from rsqp_bench.problems.box import Box
from rsqp_bench.problems.noise import QUIET, SHORT_SPACING, measured_noise
from rsqp_bench.problems.tally import Tally

Values = tuple[float, Vector]
"""(f, c)."""
Derivatives = tuple[Vector, Any]
"""(g, J), with J in the form that the kind of model gives."""


class Stated(Protocol):
    """What a kind needs to know of a problem."""

    @property
    def m(self) -> int: ...
    @property
    def noise(self) -> float: ...
    @property
    def x_box(self) -> Box: ...
    @property
    def _kind(self) -> "Kind": ...
    def values(self, x: Vector) -> Values: ...
    def raw_derivatives(self, x: Vector) -> Derivatives: ...
    def usable(self, derivatives: Derivatives) -> Derivatives: ...


class Counts(NamedTuple):
    """What one payer has spent. A count that the kind of model does not have is None."""

    values: int
    derivatives: int
    failures: int
    """The points at which the model gave no finite values."""
    linear_solves: int | None = None
    codes: int = 0
    """The points at which a black box gave a huge value, as if for a failure."""


class Timekeeper(Protocol):
    """The solver's clock."""

    def stopwatch(self) -> AbstractContextManager[list[float]]: ...
    def charge(self, seconds: float, cpu_seconds: float) -> None: ...


@dataclass(frozen=True)
class Payer:
    """A solver or the judge."""

    is_solver: bool
    check_time: Callable[[], None] = lambda: None
    """Called before each of the judge's calls, and before each solve and probe that is made for a solver."""
    clock: Timekeeper | None = None
    """Of a solver, which also pays for the time of the harness's simulations that it uses."""


class Kind:
    """What a problem's model can do. Ask for the ability that you need, since later releases may add kinds."""

    name: ClassVar[str] = "a model with a Jacobian"
    """For messages."""
    gives_matrix: ClassVar[bool] = True
    """Whether J is a matrix. If not, it is an operator that offers solves."""
    gives_derivatives: ClassVar[bool] = True
    """Whether g and J are the model's own. If not, they are differences, which cost n or 2n values."""
    solves_for_states: ClassVar[bool] = False
    """Whether the model makes its own linear solves for the first `Problem.states` variables."""
    fails_at_isolated_points: ClassVar[bool] = False
    """Whether a point without finite values may have neighbours that have them."""

    def __repr__(self) -> str:
        return f"<{self.name}>"

    def evaluator(self, problem: Stated, payer: Payer) -> "Evaluator":
        """For the harness: the calls of one payer in one run."""
        return Evaluator(problem, payer)

    def is_models_own(self, error: Exception) -> bool:
        """For the harness: whether an error out of the problem's functions is the model's, and not of our own code."""
        return True


def kind_of(problem: Stated) -> Kind:
    """It is no public member of a problem, since a user's subclass may already have one called `kind`."""
    return problem._kind


class Evaluator:
    """One payer's calls to a model, with their counts and the noise that this payer has seen."""

    def __init__(self, problem: Stated, payer: Payer) -> None:
        self.problem = problem
        self._failed: set[int] = set()
        # No part refers back to this one, or a run's arrays would stay until Python next looks for cycles.
        if payer.is_solver:
            self.values = Tally(partial(_noting_failure, problem, self._failed), is_solvers=True)
            self.derivatives = Tally(partial(_usable_derivatives, problem), is_solvers=True)
        else:
            self.values = Tally(partial(after, payer.check_time, problem.values), is_solvers=False)
            self.derivatives = Tally(partial(after, payer.check_time, problem.raw_derivatives), is_solvers=False)
        self._noise = np.append(problem.noise, np.zeros(problem.m)) if problem.noise else None
        self._is_quiet = False

    @property
    def functions(self) -> tuple[Callable[[Vector], Values], Callable[[Vector], Derivatives]] | None:
        """What a copy of the problem must call for this payer to be charged; None if its own functions serve."""
        return self.values, self.derivatives

    @property
    def counts(self) -> Counts:
        """So far."""
        return Counts(self.values.count, self.derivatives.count, len(self._failed))

    @property
    def noise(self) -> Vector | None:
        """In f and in each constraint; None while there is no sign of any."""
        return self._noise

    @property
    def has_noisy_derivatives(self) -> bool:
        """Whether that noise has reached g and J."""
        return False

    def smooth_derivatives(self) -> AbstractContextManager[None]:
        """Within it, g and J are exact enough to be differenced again."""
        return nullcontext()

    def report_probes(self, listener: Callable[[Vector, float, Vector], None]) -> None:
        """From now on, tell it x, f and c at each point that is evaluated for a derivative."""

    def measure_noise(self, x: Vector) -> bool:
        """At this payer's expense. Returns whether that has changed what is known."""
        if self._is_quiet:
            return False
        found = measured_noise(partial(as_rows, self.values), self.problem.x_box, x, (SHORT_SPACING,))
        self._is_quiet = found.level <= QUIET
        if not self._is_quiet:
            self._noise = found.amounts if self._noise is None else np.maximum(self._noise, found.amounts)
        return not self._is_quiet


def as_rows(values: Callable[[Vector], Values], points: Sequence[Vector]) -> Matrix:
    """f and c at each point, as a row."""
    return np.array([np.append(*values(x)) for x in points])


def after(check: Callable[[], None], function: Callable[[Vector], Any], x: Vector) -> Any:
    """Call the function once the check has passed."""
    check()
    return function(x)


def _noting_failure(problem: Stated, failed: set[int], x: Vector) -> Values:
    f, c = problem.values(x)
    if not (math.isfinite(f) and finite(c)):
        failed.add(hash(x.tobytes()))
    return f, c


def _usable_derivatives(problem: Stated, x: Vector) -> Derivatives:
    return problem.usable(problem.raw_derivatives(x))
