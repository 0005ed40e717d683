"""One run, described fully enough for a worker on any machine."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from rsqp_bench.arrays import Vector
from rsqp_bench.memory import SHORTAGE
from rsqp_bench.problems.problem import Problem
from rsqp_bench.records import BLANK, Record
from rsqp_bench.status import Status
from rsqp_bench.study.config import Limits, Starts
from rsqp_bench.study.instances import Instance
from rsqp_bench.study.scripts import Script
from rsqp_bench.study.starts import starting_point


@dataclass(frozen=True)
class Task:
    """Two tasks with the same `key` give the same result, whatever their names."""

    key: str
    instance: Instance
    solver: str
    recipe: bytes
    """Pickled, because its classes exist only once the plugins are loaded."""
    start: int
    replica: int
    tolerance: float
    limits: Limits
    starts: Starts
    plugins: tuple[Script, ...]
    package_digest: str
    require_minimum: bool = False
    repeats: int = 1
    is_watched: bool = False
    """Whether the run calls a user's code, whose own inputs are known only once it has run."""
    step: int | None = None
    """Its place in a sequence."""
    parameters: Any = None
    """The model's own, at that step. In a closed loop they come from the step before."""
    loop_steps: int | None = None
    """How many its sequence has, if that is a closed loop."""
    warm: bytes | None = None
    """The pickled `Start` that the steps before it have left."""

    @property
    def labels(self) -> dict[str, Any]:
        """The keys of its record that the study can change without solving again."""
        return {
            "solver": self.solver,
            "entry": self.instance.label,
            "family": self.instance.family,
            "tags": list(self.instance.tags) or None,
            "loop_steps": self.loop_steps,
        }

    def at_step(self, original: Problem) -> Problem:
        """The problem with this step's parameters."""
        return original if self.step is None else original.with_parameters(self.parameters)

    def starting_point(self, original: Problem) -> Vector:
        """This run's start, in the variables of its variation."""
        x0 = starting_point(original, self.starts, self.start, self.replica)
        variation = self.instance.variation
        return x0 if variation is None else variation.of_start(original, x0)

    def record(self, **fields: Any) -> Record:
        """This run's record; what is not given is unknown."""
        known = {
            "problem": self.instance.label,
            **self.labels,
            "variation": self.instance.variation and self.instance.variation.name,
            "start": self.start,
            "replica": self.replica,
            "step": self.step,
            "require_minimum": self.require_minimum,
        }
        return Record(
            BLANK
            | {"reason": "the run gave no point to judge"}
            | fields
            | known
            | {"tolerance": self.tolerance, "key": self.key}
        )


@dataclass(frozen=True)
class Finished:
    """What comes back from a run."""

    record: Record
    details: bytes = b""
    """Its line of `details.jsonl`, if it got that far."""
    uses: Mapping[str, str] = field(default_factory=dict)
    """The files that a user's code has read in its worker, with their digests."""
    warm: bytes | None = None
    """The pickled `Start` for the next step, if this one has left any."""
    parameters: Any = None
    """Of a closed loop that goes on: those of the next step."""


def chains(tasks: Sequence[Task]) -> list[list[Task]]:
    """The steps of each sequence together, and any other task alone."""
    found: dict[Any, list[Task]] = {}
    for task in tasks:
        found.setdefault(chain_of(task), []).append(task)
    return list(found.values())


def chain_of(task: Task) -> tuple[Any, ...]:
    """What the steps of one solver on one sequence share."""
    if task.step is None:
        return task.key, task.solver
    return task.instance.identity, task.solver, task.start, task.replica, task.tolerance


def lacked_memory(record: Record) -> bool:
    """Whether a run was skipped for lack of free memory, which says more about the moment than about the run."""
    return bool(record["status"] == Status.SKIPPED and record["message"].endswith(SHORTAGE))
