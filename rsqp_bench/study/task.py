"""One run, described fully enough for a worker on any machine."""

from collections.abc import Mapping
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

    def starting_point(self, original: Problem) -> Vector:
        """This run's start, in the variables of its variation."""
        x0, variation = starting_point(original, self.starts, self.start, self.replica), self.instance.variation
        return x0 if variation is None else variation.of_start(original, x0)

    def record(self, **fields: Any) -> Record:
        """This run's record; what is not given is unknown."""
        known = {
            "problem": self.instance.label,
            "solver": self.solver,
            "family": self.instance.family,
            "variation": self.instance.variation and self.instance.variation.name,
            "start": self.start,
            "replica": self.replica,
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


def lacked_memory(record: Record) -> bool:
    """Whether a run was skipped for lack of free memory, which says more about the moment than about the run."""
    return bool(record["status"] == Status.SKIPPED and record["message"].endswith(SHORTAGE))
