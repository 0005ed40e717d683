"""The kind of model of which some or all values come from simulations, and their derivatives from differences."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import compress
from typing import Any

import numpy as np

from rsqp_bench.arrays import Matrix, Sparse, Vector, finite, norm2
from rsqp_bench.linalg.scaling import from_dense
from rsqp_bench.problems.black_box.differences import Differences, Steps
from rsqp_bench.problems.black_box.first import FirstSimulations
from rsqp_bench.problems.black_box.simulations import Lent, Simulations, key_of
from rsqp_bench.problems.box import Box
from rsqp_bench.problems.failure_codes import are_failure_codes
from rsqp_bench.problems.kind import Counts, Evaluator, Kind, Payer, Stated, Values
from rsqp_bench.problems.noise import QUIET
from rsqp_bench.problems.probes import Failures, no_values


@dataclass(frozen=True)
class ExactRows:
    """The values of (f, c) that come with derivatives of their own."""

    rows: Any
    """A mask."""
    values: Callable[[Vector], Vector]
    derivatives: Callable[[Vector], Matrix]


@dataclass(frozen=True)
class Description:
    """What all the views of a black box share."""

    levels: Vector
    """What is subtracted from (f, c), so that each equality is c = 0."""
    noise: Vector | None = None
    """As given, for the simulated values."""
    exact: ExactRows | None = None
    steps: Steps = field(default_factory=Steps)
    probe_failures: Failures = ()
    """Further exceptions that count as failures, at points that only the differences asked for."""
    clean: Any = None
    """The `Problem` behind a variation, which the judge sees. `levels` have not been subtracted from it."""
    least_tolerance: float = 0.0
    """What a variation's noise allows."""
    inner: "BlackBox | None" = None
    """The black box that this one's function calls, if it wraps one."""
    units: Vector | None = None
    """What turns the problem's variables into the model's, where the problem has nominal sizes."""
    residuals: int = 0
    """Of a fit: how many residuals follow (f, c) in each simulation."""


class BlackBox(Kind):
    """One payer's view of a model without derivatives. The views of one run share its simulations."""

    name = "a black box"
    gives_derivatives = False
    fails_at_isolated_points = True

    def __init__(self, simulations: Simulations, description: Description, box: Box, start: Vector) -> None:
        self.simulations = simulations
        self.description = description
        self.differences = Differences(
            self._probes, box, start, description.noise, description.steps, description.residuals
        )
        self.is_solvers = False
        self.seen: set[int] = set()
        self.failed: set[int] = set()
        self.coded: set[int] = set()
        """The points that gave a huge value, as if for a failure."""
        self.listener: Callable[[Vector, float, Vector], None] | None = None
        self.check_time: Callable[[], None] = lambda: None
        self._first_values: Vector | None = None
        self.first: FirstSimulations | None = None
        self._latest_values = np.zeros(simulations.size)

    def evaluator(self, problem: Stated, payer: Payer) -> Evaluator:
        return _SolversView(problem, payer, self) if payer.is_solver else _JudgesView(problem, payer, self)

    def is_models_own(self, error: Exception) -> bool:
        return error is self.simulations.error

    def fresh(self, box: Box, start: Vector, *, reuses_first: bool = True) -> "BlackBox":
        """The view for a new run. The model may have changed, so it knows at most the simulations that built it."""
        first = self.first
        self._forget()
        simulations = replace(
            self.simulations, known={}, calls=0, error=None, lent=None, check_time=None, clock=None, unpaid={}
        )
        if first is not None and reuses_first:
            units = self._own(np.ones(start.size))
            simulations.before_first = partial(
                first.hand_over, box, units, self.description.noise, self.description.probe_failures
            )
        return BlackBox(simulations, self.description, box, start)

    def borrow(self, lent: Mapping[int, Vector], x: Vector) -> None:
        """Let a run's simulations stand in for new ones that differ from them only by the noise that is at x now."""
        apart = BlackBox(replace(self.simulations, known={}), self.description, self.differences.box, x)
        self.simulations.lent = Lent(lent, apart.differences.noise_at(x))

    def for_judge(self) -> "BlackBox":
        """A view that remembers no steps, and takes no forward differences."""
        view = BlackBox(self.simulations, self.description, self.differences.box, self.differences.start)
        view.differences.is_frugal = False
        # Only the judge borrows: a solver must pay for every simulation behind its gradients.
        view.differences.lender = self.differences.lender or self.differences
        return view

    def shifted(self, levels: Vector) -> "BlackBox":
        """The same model, with these subtracted from c."""
        description = replace(self.description, levels=self.description.levels + np.append(0.0, levels))
        return BlackBox(self.simulations, description, self.differences.box, self.differences.start)

    def in_units(self, sizes: Vector, clean: Any) -> "BlackBox":
        """The same model in variables that are divided by these sizes, with the clean problem in those variables."""
        own = self.description
        steps = own.steps if own.steps.absolute is None else own.steps._replace(absolute=own.steps.absolute / sizes)
        units = sizes if own.units is None else own.units * sizes
        description = replace(own, units=units, steps=steps, clean=clean, inner=self)
        lower, upper = self.differences.box
        view = BlackBox(
            self.simulations, description, Box(lower / sizes, upper / sizes), self.differences.start / sizes
        )
        view.first = self.first
        return view

    def wrapped(self, values: Callable[[Vector], Values], m: int, box: Box, start: Vector) -> "BlackBox":
        """The black box of a function that has taken the place of this one's `values`, and may call them."""
        simulations = Simulations(lambda x: np.append(*values(x)), 1 + m)
        return BlackBox(simulations, Description(np.zeros(1 + m), inner=self), box, start)

    def values(self, x: Vector) -> tuple[float, Vector]:
        """(f, c). A solver that has diverged reaches no model."""
        levels = self.description.levels
        if not finite(x):
            return no_values(levels.size - 1)
        exact = self.description.exact
        simulated = self._at([x], ())[0]
        found = self.whole(simulated, self.simulations.blaming(exact.values, self._own(x)) if exact else 0.0) - levels
        return float(found[0]), found[1:]

    def derivatives(self, x: Vector) -> tuple[Vector, Sparse]:
        """(g, J). No difference may leave the bounds, so a slope by a fixed variable is NaN."""
        exact = self.description.exact
        slopes = self._slopes(x)
        slopes[:, self.differences.box.is_fixed] = np.nan
        if count := self.description.residuals:  # Unlike a difference of f, this is exact where r is 0.
            slopes[0] = self._latest_values[-count:] @ slopes[-count:]
        given = self._own(self.simulations.blaming(exact.derivatives, self._own(x))) if exact else 0.0
        rows = self.whole(slopes, given)
        return rows[0], from_dense(rows[1:])

    def residuals(self, x: Vector) -> Vector:
        """Of a fit."""
        count = self.description.residuals
        return np.asarray(self._at([x], ())[0][-count:]) if finite(x) else np.full(count, np.nan)

    def residual_jacobian(self, x: Vector) -> Sparse:
        """From the same differences as g and J."""
        return from_dense(self._slopes(x)[-self.description.residuals :])

    @property
    def residual_noise(self) -> Vector:
        """As it was last measured."""
        assert self.differences.noise is not None
        return self.differences.noise.amounts[-self.description.residuals :]

    def _slopes(self, x: Vector) -> Matrix:
        self._latest_values = self._at([x], ())[0]
        has_values = finite(self._latest_values)
        return self.differences(x) if has_values else np.full((self.simulations.size, x.size), np.nan)

    @property
    def noise(self) -> Vector | None:
        """Of (f, c), near the latest point."""
        noise = self.differences.noise
        if noise is None:
            return None
        amounts = noise.near(self._latest_values)
        if count := self.description.residuals:  # The noise in f falls with the residuals.
            of_residuals = amounts[-count:]
            amounts[0] = norm2(self._latest_values[-count:] * of_residuals) + of_residuals @ of_residuals / 2
        return np.asarray(self.whole(amounts))

    @property
    def noise_from_inputs(self) -> Matrix:
        """Of (f, c), with a column for each input that is rounded."""
        noise = self.differences.noise
        found = None if noise is None else noise.from_inputs
        return np.asarray(self.whole(np.zeros((self.simulations.size, 0)) if found is None else found.T))

    @property
    def is_noisy(self) -> bool:
        """Whether that is more than rounding error."""
        return self.differences.noise is not None and self.differences.noise.level > QUIET

    @contextmanager
    def exact_differences(self) -> Iterator[None]:
        """Take central differences alone, so that the gradients can be differenced again."""
        was_frugal = self.differences.is_frugal
        self.differences.is_frugal = False
        try:
            yield
        finally:
            self.differences.is_frugal = was_frugal

    def whole(self, simulated: Any, exact: Any = 0.0) -> Any:
        """The rows of (f, c), from the simulated ones and the exact ones."""
        if self.description.exact is None:
            return simulated[: self.description.levels.size]
        is_exact = self.description.exact.rows
        joined = np.empty((is_exact.size, *simulated.shape[1:]))
        joined[~is_exact] = simulated
        joined[is_exact] = exact
        return joined

    def _own(self, x: Vector) -> Vector:
        """x in the model's units. The same product takes a derivative by the model's variables to one by ours."""
        return x if self.description.units is None else self.description.units * x

    def _forget(self) -> None:
        self.first = None
        self.simulations.known = {}
        if self.description.inner is not None:
            self.description.inner._forget()

    def _probes(self, points: Sequence[Vector]) -> Matrix:
        rows = self._at(points, self.description.probe_failures)
        if self.listener is not None and self.description.exact is None:
            for x, values in zip(
                points, rows[:, : self.description.levels.size] - self.description.levels, strict=True
            ):
                self.listener(x, float(values[0]), values[1:])
        return rows

    def _at(self, points: Sequence[Vector], also_failures: Failures) -> Matrix:
        if self.description.units is not None:
            points = [self._own(x) for x in points]
        self.check_time()
        keys = [key_of(x) for x in points]
        rows = self.simulations.at(points, keys, also_failures)
        self.seen.update(keys)
        if self.is_solvers:
            self.simulations.charge_for(keys)
        if not finite(rows):
            self.failed.update(key for key, row in zip(keys, rows, strict=True) if not finite(row))
        if self._first_values is None:
            self._first_values = rows[0] if len(rows) and finite(rows[0]) else None
        else:
            self.coded.update(compress(keys, are_failure_codes(rows, self._first_values).any(axis=1)))
        return rows


class _SolversView(Evaluator):
    """A solver pays for every simulation that it asks for, those behind its differences included."""

    def __init__(self, problem: Stated, payer: Payer, box: BlackBox) -> None:
        super().__init__(problem, payer)
        self._box = box
        box.is_solvers = True
        box.check_time = payer.check_time
        box.simulations.clock = payer.clock

    @property
    def counts(self) -> Counts:
        return Counts(len(self._box.seen), self.derivatives.count, len(self._box.failed), codes=len(self._box.coded))

    @property
    def noise(self) -> Vector | None:
        return self._box.noise

    @property
    def has_noisy_derivatives(self) -> bool:
        return self._box.is_noisy

    def smooth_derivatives(self) -> AbstractContextManager[None]:
        return self._box.exact_differences()

    def report_probes(self, listener: Callable[[Vector, float, Vector], None]) -> None:
        self._box.listener = listener

    def measure_noise(self, x: Vector) -> bool:
        """The steps of the differences are found again too."""
        self._box.differences.careful(x)
        self.derivatives.forget()
        return True


class _JudgesView(Evaluator):
    """The judge pays for the simulations that the solver never asked for."""

    def __init__(self, problem: Stated, payer: Payer, solvers_box: BlackBox) -> None:
        super().__init__(problem, payer)
        self._box = solvers_box
        solvers_box.simulations.check_time = payer.check_time

    @property
    def counts(self) -> Counts:
        simulations = max(self._box.simulations.calls - len(self._box.seen), 0)
        return Counts(simulations, 0, 0)

    @property
    def functions(self) -> None:
        """Its simulations are counted where they are made."""
        return None
