"""Stored runs as arrays, with a row for each solver and a column for each problem and start."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rsqp_bench.arrays import Indices, Matrix
from rsqp_bench.records import METRICS, Record

Mask = NDArray[np.bool_]

LEAST_COST = dict.fromkeys(METRICS, 1.0) | {"seconds": 1e-6}
"""No cost counts as less than this, so that every ratio exists."""
SAME_OBJECTIVE = 1e-3
"""Objectives further apart than this, relative to max(1, |f|), belong to different minima."""


@dataclass(frozen=True)
class Results:
    """Replicas are left out. A run that is missing counts as not solved."""

    records: list[Record]
    solvers: list[str]
    cases: list[tuple[str, int]]
    same_minimum: bool = False
    """Whether cases with different minima are left out of comparisons of cost."""

    @classmethod
    def of(
        cls,
        records: Iterable[Record],
        solvers: Sequence[str] = (),
        problems: Sequence[str] = (),
        same_minimum: bool = False,
    ) -> "Results":
        """`solvers` and `problems` give an order; other names follow alphabetically."""
        own = [record for record in records if not record["replica"]]
        solver_rank, problem_rank = (
            _ranks({record[key] for record in own}, order)
            for key, order in (("solver", solvers), ("problem", problems))
        )
        own.sort(key=lambda run: (problem_rank[run["problem"]], run["start"], solver_rank[run["solver"]]))
        cases = dict.fromkeys((record["problem"], record["start"]) for record in own)
        return cls(own, list(solver_rank), list(cases), same_minimum)

    @cached_property
    def problems(self) -> list[str]:
        return list(dict.fromkeys(problem for problem, _ in self.cases))

    @cached_property
    def problem_of_case(self) -> Indices:
        position = {problem: i for i, problem in enumerate(self.problems)}
        return np.array([position[problem] for problem, _ in self.cases], dtype=int)

    @cached_property
    def solved(self) -> Mask:
        solved: Mask = self.values("solved") == 1
        return solved

    @cached_property
    def objectives(self) -> Matrix:
        """NaN for a run that did not solve its problem."""
        return np.where(self.solved, self.values("objective"), np.nan)

    @cached_property
    def different_minima(self) -> Mask:
        """The cases on which two solvers solved the problem with different objectives."""
        lowest, highest = np.fmin.reduce(self.objectives), np.fmax.reduce(self.objectives)
        differ: Mask = highest - lowest > SAME_OBJECTIVE * np.maximum(1, np.abs(lowest))
        return differ

    @cached_property
    def compared(self) -> Mask:
        """The cases that enter comparisons of cost."""
        return ~(self.different_minima & self.same_minimum)

    def values(self, key: str) -> Matrix:
        """One key of every run; NaN where it is null or the run is missing."""
        if key not in self._columns:
            table = np.full((len(self.solvers), len(self.cases)), np.nan)
            table[self._places] = np.array([record[key] for record in self.records], dtype=float)
            self._columns[key] = table
        return self._columns[key]

    def of_case(self, key: str) -> Any:
        """A property of the problem, such as n, from whichever run knows it."""
        return np.fmax.reduce(self.values(key))

    def costs(self, metric: str) -> Matrix:
        """Infinite for a run that did not solve its problem, and NaN for a solver that has no such cost."""
        values = self.values(metric)
        costs = np.where(self.solved & ~np.isnan(values), np.maximum(values, LEAST_COST[metric]), np.inf)
        costs[np.isnan(values).all(axis=1) & (metric == "factorizations")] = np.nan
        return costs

    def per_problem(self, values: Any, used: Mask) -> Any:
        """For each problem, the mean of `values` over its used cases; NaN when it has none."""
        count = len(self.problems)
        totals = np.bincount(self.problem_of_case[used], values[used], count)
        sizes = np.bincount(self.problem_of_case[used], minlength=count)
        return np.divide(totals, sizes, out=np.full(count, np.nan), where=sizes > 0)

    @cached_property
    def _columns(self) -> dict[str, Matrix]:
        return {}

    @cached_property
    def _places(self) -> tuple[Indices, Indices]:
        row, column = ({item: i for i, item in enumerate(items)} for items in (self.solvers, self.cases))
        return (
            np.array([row[record["solver"]] for record in self.records], dtype=int),
            np.array([column[record["problem"], record["start"]] for record in self.records], dtype=int),
        )


def _ranks(names: set[str], order: Sequence[str]) -> dict[str, int]:
    ordered = dict.fromkeys([*(name for name in order if name in names), *sorted(names)])
    return {name: i for i, name in enumerate(ordered)}
