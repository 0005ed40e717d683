"""Which cases a search may see, and which are kept to check its winner."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rsqp_bench.analysis.families import joined_families, twins
from rsqp_bench.errors import InputError
from rsqp_bench.records import Record
from rsqp_bench.study.config import Tune
from rsqp_bench.study.task import Task


@dataclass(frozen=True)
class Split:
    """By families; or by starts, when there is one family."""

    families: dict[str, str]
    """Of each instance, by its identity."""
    unit: str
    searched: list[str | int]
    held_out: list[str | int]

    @classmethod
    def of(cls, tasks: Sequence[Task], records: Sequence[Record], starts: int, settings: Tune) -> "Split":
        """From one run of each instance, which reveals the models' own names and the problems that are identical."""
        joined = joined_families(records, twins(records))
        families = {task.instance.identity: joined[run["problem"]] for task, run in zip(tasks, records, strict=True)}
        names = sorted(set(families.values()))
        units: list[str | int] = [*names] if len(names) > 1 else [*range(starts)]
        if len(units) < 2:
            raise InputError(
                "there is one family of problems and one start, so nothing can be kept aside to check the result; "
                "add `starts: {count: 20}`",
                ("tune",),
            )
        count = min(max(round(settings.held_out * len(units)), 1), len(units) - 1)
        order = np.random.default_rng(settings.seed).permutation(len(units))
        sides = ([units[i] for i in sorted(part)] for part in (order[count:], order[:count]))
        return cls(families, "families" if len(names) > 1 else "starts", *sides)

    def unit_of(self, task: Task) -> str | int:
        """The family or the start of a run."""
        return self.families[task.instance.identity] if self.unit == "families" else task.start
