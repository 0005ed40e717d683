"""A solver as data, and how it is run: a variant composed of components, or a whole solver with its options."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rsqp_bench.arrays import finite
from rsqp_bench.errors import Unsuitable
from rsqp_bench.peers.executable import Executable
from rsqp_bench.problems.black_box.build import nearby_starts
from rsqp_bench.problems.simulators.operations import FailedSolve
from rsqp_bench.registry import is_built_in
from rsqp_bench.run.run import Run
from rsqp_bench.run.solver import Outcome, Solver
from rsqp_bench.solvers.choice import Choice
from rsqp_bench.sqp.loop import minimise
from rsqp_bench.sqp.method import Method
from rsqp_bench.sqp.traits import traits
from rsqp_bench.status import Status, Stop

WHOLE = "solver"
"""The one slot of a recipe that is no variant."""


@dataclass(frozen=True)
class Recipe:
    """A solver as data: a choice for each slot, or a single choice of a whole solver."""

    name: str
    choices: Mapping[str, Choice]
    description: str = ""

    @property
    def is_variant(self) -> bool:
        return WHOLE not in self.choices

    @cached_property
    def needs_hessian(self) -> bool:
        components = [choice.build() for choice in self.choices.values()]
        return any(traits(component).needs_hessian for component in components)

    @cached_property
    def _slot_without_bounds(self) -> str | None:
        for slot, choice in self.choices.items():
            if slot != "barrier" and not traits(choice.build()).supports_bounds:
                return slot
        return None

    @cached_property
    def conflict(self) -> tuple[str, str] | None:
        """The first slot whose component says that it cannot work with the others, and its reason."""
        try:
            components = {slot: choice.build() for slot, choice in self.choices.items()}
        except Exception:  # A fault in a plugin is not bad input: its runs will report it.
            return None
        for slot, component in components.items():
            if (conflict := traits(component).conflict) and (reason := conflict(components)):
                return slot, reason
        return None

    def __getstate__(self) -> dict[str, Any]:
        """Without what is cached, so that a worker loads the libraries for itself."""
        return {"name": self.name, "choices": self.choices, "description": self.description}

    def load(self) -> None:
        """Build each choice once, which may import its library."""
        _ = self.needs_hessian

    def settings(self) -> dict[str, dict[str, Any]]:
        """Every choice and option, defaults included."""
        return {slot: choice.settings() for slot, choice in self.choices.items()}

    def as_entry(self) -> dict[str, Any]:
        """A mapping that resolves to this recipe in any folder."""
        if self.is_variant:
            return {"name": self.name, **self.settings()}
        choice = self.choices[WHOLE]
        return {
            "name": self.name,
            **({} if choice.factory is Executable else {"extends": choice.name}),
            **choice.options,
        }

    @property
    def inner_option(self) -> str | None:
        """Of a solver of ours that drives another: the option that names that one."""
        choice = self.choices.get(WHOLE)
        return getattr(choice.factory, "inner_option", None) if choice and is_built_in(choice.factory) else None

    def method(self) -> Method[Any]:
        """Fresh components for one run of a variant."""
        return Method(**{slot: choice.build() for slot, choice in self.choices.items()})

    def _require_suitable(self, run: Run) -> None:
        """Raise `Unsuitable` if the problem lacks what the solver has declared that it needs."""
        if run.problem.is_general and (slot := self._slot_without_bounds):
            lack = f"the {slot} {self.choices[slot].name!r} has not declared supports_bounds"
            raise Unsuitable(f"the problem has bounds or inequalities, and {lack}")
        if not (run.kind.gives_matrix or self.is_variant or traits(self.whole_solver()).supports_simulators):
            raise Unsuitable(
                "the solver needs the Jacobian as a matrix, which a simulator lacks; make it the `outer` of `nested`"
            )
        if self.needs_hessian:
            run.require_hessian()

    def solve(self, run: Run) -> Outcome:
        """Run the solver, which may also end by raising `Stop`."""
        self._require_suitable(run)
        if run.kind.fails_at_isolated_points:
            _begin_where_defined(run)
        if self.is_variant:
            run.count_factorizations(0)
            self.choices["warm_start"].build().finish(run, self.needs_hessian)
            minimise(run, self.method)
        return self.whole_solver().solve(run)

    def whole_solver(self) -> Solver:
        """A fresh one, of a recipe that is no variant."""
        solver: Solver = self.choices[WHOLE].build()
        return solver

    def outcome(self, run: Run) -> Outcome:
        """The same, however the solver ends. An exception in the model or a plugin propagates."""
        try:
            outcome = self.solve(run)
        except Stop as stop:
            return Outcome(run.x if stop.x is None else stop.x, stop.status, stop.message)
        except FailedSolve as error:
            return Outcome(run.x, Status.SINGULAR, str(error))
        except Unsuitable as reason:
            return Outcome(run.x0, Status.SKIPPED, str(reason))
        if not isinstance(outcome, Outcome):
            raise TypeError(f"the solver {self.name} must return an Outcome, not {outcome!r:.60}")
        return outcome


def _begin_where_defined(run: Run) -> None:
    """Replace a start at which the model fails by a point near it."""
    with run.paused():  # The first call may check the simulation that built the problem, which is no solver's work.
        run.uncharged.values(run.x0)
    for x in nearby_starts(run.x0, run.problem.x_box):
        if finite(np.append(*run.values(x))):
            run.begin_at(x)
            return
