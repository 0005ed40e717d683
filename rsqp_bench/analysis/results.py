"""Stored runs as arrays, with a row for each solver and a column for each problem and start."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rsqp_bench.analysis.families import joined_families, twins
from rsqp_bench.analysis.references import Reference
from rsqp_bench.arrays import Indices, Matrix, Vector
from rsqp_bench.records import ALL_METRICS, MODEL_COUNTS, TIMES, Record, as_cases, has_started

Mask = NDArray[np.bool_]

LEAST_COST = dict.fromkeys(ALL_METRICS, 1.0) | dict.fromkeys(TIMES, 1e-6)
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
    derivative_weight: float = 1.0
    """What a derivative evaluation costs in the metric `evaluations`, beside a value evaluation."""
    references: Mapping[str, Reference] = field(default_factory=dict)
    """By problem."""
    are_references_named: bool = False
    """Whether some come from a file of the user's."""
    others: Sequence[Record] = ()
    """The runs of the solvers that are not shown. They too say how good a value is."""

    @classmethod
    def of(
        cls,
        records: Iterable[Record],
        solvers: Sequence[str] = (),
        problems: Sequence[str] = (),
        same_minimum: bool = False,
        derivative_weight: float = 1.0,
    ) -> "Results":
        """`solvers` and `problems` give an order; other names follow alphabetically."""
        own = [record for record in as_cases(records) if not record["replica"]]
        solver_rank, problem_rank = (
            _ranks({record[key] for record in own}, order)
            for key, order in (("solver", solvers), ("problem", problems))
        )
        own.sort(key=lambda run: (problem_rank[run["problem"]], run["start"], solver_rank[run["solver"]]))
        cases = dict.fromkeys((record["problem"], record["start"]) for record in own)
        return cls(own, list(solver_rank), list(cases), same_minimum, derivative_weight)

    @cached_property
    def problems(self) -> list[str]:
        return list(dict.fromkeys(problem for problem, _ in self.cases))

    @property
    def tolerance(self) -> float | None:
        """Of the common test."""
        return next((record["tolerance"] for record in self.records if record["tolerance"]), None)

    @cached_property
    def metrics(self) -> list[str]:
        """Those that these problems have."""
        optional = (*MODEL_COUNTS, "cpu_seconds")
        return [each for each in ALL_METRICS if each not in optional or not np.isnan(self.values(each)).all()]

    @cached_property
    def problem_of_case(self) -> Indices:
        position = {problem: i for i, problem in enumerate(self.problems)}
        return np.array([position[problem] for problem, _ in self.cases], dtype=int)

    @cached_property
    def twins(self) -> dict[str, str]:
        """Each problem that is identical to an earlier one, with that one's name."""
        return twins(self.records)

    @cached_property
    def tested(self) -> Mask:
        """The cases that enter statistical tests: all but those of twins."""
        return np.array([problem not in self.twins for problem, _ in self.cases], dtype=bool)

    @cached_property
    def families(self) -> dict[str, str]:
        """Each problem's family, as the tests count them."""
        return joined_families(self.records, self.twins)

    @cached_property
    def family_of_case(self) -> Indices:
        numbers: Indices = np.unique([self.families[problem] for problem, _ in self.cases], return_inverse=True)[1]
        return numbers

    @cached_property
    def senses(self) -> Vector:
        """For each case, −1 if its objective is maximised and 1 otherwise."""
        return np.where(self.of_case("maximise") == 1, -1.0, 1.0)

    @cached_property
    def solved(self) -> Mask:
        solved: Mask = self.values("solved") == 1
        return solved

    @cached_property
    def was_run(self) -> Mask:
        """False where a study was cut short, or a merged folder had other problems."""
        return ~np.isnan(self.values("solved"))

    @cached_property
    def objectives(self) -> Matrix:
        """Signed so that less is better; NaN for a run that did not solve its problem, or is suspect."""
        signed = np.where(self.is_steered, 0.0, self.senses * self.values("objective"))
        return np.where(self.solved & ~self.suspect, signed, np.nan)

    @cached_property
    def is_steered(self) -> Mask:
        """The later steps of closed loops. Each solver meets other parameters there, so no minimum beats another."""
        return np.asarray((self.of_case("loop_steps") > 0) & (self.of_case("step") > 0))

    @cached_property
    def suspect(self) -> Mask:
        """The solved runs that are clearly better than a proven bound."""
        bounds = np.array([self._reference(problem).bound for problem, _ in self.cases], dtype=float)
        gaps = self.senses * (self.values("objective") - bounds) / np.maximum(1, np.abs(bounds))
        return np.asarray(self.solved & (gaps < -SAME_OBJECTIVE))

    @cached_property
    def gaps(self) -> Matrix:
        """Of the solved runs, as `gap` gives them."""
        best = np.array([self._best_values[problem][1] for problem, _ in self.cases])
        gaps = (self.senses * self.values("objective") - best) / np.maximum(1, np.abs(best))
        return np.where(self.solved, np.where(self.is_steered, 0.0, gaps), np.nan)

    def gap(self, problem: str, objective: float) -> float:
        """How much worse a value is than the best known one, or else than the study's best, over max(1, |best|)."""
        sense, best = self._best_values.get(problem, (1.0, math.nan))
        return (sense * objective - best) / max(1.0, abs(best))

    @cached_property
    def at_best_value(self) -> Mask:
        """The runs that reached the best known value of their problem."""
        return np.asarray((self.gaps <= SAME_OBJECTIVE) & ~self.suspect)

    @property
    def quality_matters(self) -> bool:
        """Whether some solved run is not at the best value, or the user has asked."""
        return self.are_references_named or bool((self.solved & ~self.at_best_value).any())

    def has_reference(self, problem: str) -> bool:
        """Whether its best value was known before the study."""
        return self._reference(problem).value is not None

    def _reference(self, problem: str) -> Reference:
        return self.references.get(problem, Reference())

    @cached_property
    def _best_values(self) -> dict[str, tuple[float, float]]:
        """Each problem's sense, and its best value with that sign."""
        senses = {problem: float(sense) for (problem, _), sense in zip(self.cases, self.senses, strict=True)}
        best = dict.fromkeys(self.problems, math.nan)
        for (problem, _), lowest in zip(self.cases, np.fmin.reduce(self.objectives, initial=np.nan), strict=True):
            best[problem] = float(np.fmin(best[problem], lowest))
        for run in self.others:
            if run["solved"] and (problem := run["problem"]) in best and self._reference(problem).bound is None:
                best[problem] = float(np.fmin(best[problem], senses[problem] * run["objective"]))
        for problem in filter(self.has_reference, self.problems):
            best[problem] = senses[problem] * (self._reference(problem).value or 0.0)
        return {problem: (senses[problem], best[problem]) for problem in self.problems}

    @cached_property
    def at_best_minimum(self) -> Mask:
        """The runs that reached the best objective of their case."""
        lowest = np.fmin.reduce(self.objectives)
        reached: Mask = self.objectives - lowest <= SAME_OBJECTIVE * np.maximum(1, np.abs(lowest))
        return reached

    @cached_property
    def different_minima(self) -> Mask:
        """The cases on which two solvers solved the problem with different objectives."""
        return np.asarray((~np.isnan(self.objectives) & ~self.at_best_minimum).any(axis=0))

    @cached_property
    def uses_hessians(self) -> Mask:
        """For each solver, whether it did in any run, or is an outside program that may have."""
        counts = self.values("hessian_evaluations")
        # POUNCE counts one Hessian even under L-BFGS.
        is_used = counts > np.where((self.values("own_test") == 1) & (self.values("iterations") > 1), 1, 0)
        return np.asarray((is_used | (np.isnan(counts) & self.solved)).any(axis=1))

    @cached_property
    def uses_no_derivatives(self) -> Mask:
        """For each solver, whether it asked for values and never for a derivative."""
        asked = [(self.values(key) > 0).any(axis=1) for key in ("value_evaluations", "derivative_evaluations")]
        return np.asarray(asked[0] & ~asked[1] & ~np.isnan(self.values("derivative_evaluations")).all(axis=1))

    @cached_property
    def started(self) -> Mask:
        """The solvers that did not skip every case, or fail on it before they had a result."""
        names = {run["solver"] for run in self.records if has_started(run)}
        return np.array([name in names for name in self.solvers], dtype=bool)

    @cached_property
    def stops_by_own_test(self) -> Mask:
        """The solvers that the common test could not stop. Before format 6, those had no count of Hessians."""
        flags = self.values("own_test")
        is_program = np.isnan(flags) & np.isnan(self.values("hessian_evaluations"))
        return np.asarray(((flags == 1) | (is_program & self.solved)).any(axis=1) & self.started)

    @cached_property
    def solved_by_restart(self) -> Mask:
        """The runs that were solved after their solver had begun again."""
        return np.asarray(self.solved & (self.values("restarts") > 0))

    def counted(self, metric: str) -> Mask:
        """The solvers that report this cost."""
        return np.asarray(~np.isnan(self.costs(metric)).all(axis=1))

    def flattered(self, metric: str) -> Mask:
        """The solvers whose work this count leaves out, where others have none of that kind."""
        found = self.uses_hessians & (metric not in TIMES)
        found |= self.uses_no_derivatives & (metric in ("derivative_evaluations", "iterations"))
        return found & ~found[self.counted(metric)].all()

    def partly_counted(self, metric: str) -> Mask:
        """The solvers that lack this count on some of their solved cases only. POUNCE prints none for a QP."""
        return np.asarray((self.solved & np.isnan(self.values(metric))).any(axis=1) & self.counted(metric))

    def fair_costs(self, metric: str) -> Matrix:
        """Without the solvers that this count flatters, and those whose missing counts would look like failures."""
        is_left_out = self.flattered(metric) | self.partly_counted(metric)
        return np.where(is_left_out[:, np.newaxis], np.nan, self.costs(metric))

    def is_worse_minimum(self, first: int, second: int) -> Mask:
        """The cases that both solvers solved, the first at a clearly worse objective."""
        own = self.objectives[first]
        other = self.objectives[second]
        worse: Mask = own - other > SAME_OBJECTIVE * np.maximum(1, np.abs(other))
        return worse

    def minima_differ(self, first: int, second: int) -> Mask:
        """The cases that both solvers solved, with different objectives."""
        return self.is_worse_minimum(first, second) | self.is_worse_minimum(second, first)

    @cached_property
    def compared(self) -> Mask:
        """The cases that enter comparisons of cost."""
        return ~(self.different_minima & self.same_minimum)

    def values(self, key: str) -> Matrix:
        """One key of every run; NaN where it is null or the run is missing."""
        if key == "evaluations":
            return self.values("value_evaluations") + self.derivative_weight * self.values("derivative_evaluations")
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
        if (key := f"costs in {metric}") not in self._columns:
            values = self.values(metric)
            costs = np.where(self.solved & ~np.isnan(values), np.maximum(values, LEAST_COST[metric]), np.inf)
            costs[np.isnan(values).all(axis=1) & (self.solved.any(axis=1) | (metric == "factorizations"))] = np.nan
            costs[~self.started & self.started.any()] = np.nan
            self._columns[key] = costs
        return self._columns[key].copy()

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


def _with_step(name: str) -> tuple[str, int]:
    problem, _, step = name.rpartition("#")
    return (problem, int(step)) if step.isdecimal() else (name, -1)


def _ranks(names: set[str], order: Sequence[str]) -> dict[str, int]:
    ordered = dict.fromkeys([*(name for name in order if name in names), *sorted(names, key=_with_step)])
    return {name: i for i, name in enumerate(ordered)}
