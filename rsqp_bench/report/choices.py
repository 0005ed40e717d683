"""What a report is asked to show."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from rsqp_bench.analysis.references import Reference, of_studies, overridden
from rsqp_bench.errors import InputError, unknown
from rsqp_bench.records import DEFAULT_METRIC, default_metric, known_metric

if TYPE_CHECKING:
    from rsqp_bench.analysis.merge import Merged
    from rsqp_bench.analysis.results import Results


@dataclass(frozen=True)
class Choices:
    """None, or an empty list, leaves a choice to the first study."""

    metric: str | None = None
    same_minimum: bool | None = None
    derivative_weight: float | None = None
    focus: str | None = None
    tolerance: float | None = None
    solvers: Sequence[str] = ()
    columns: Sequence[str] = ()
    traces: bool = False
    references: Mapping[str, Reference] | None = None
    """Beside those of the studies."""
    kind: str | None = None
    """Of problem: the report is on these alone."""
    plotted: Sequence[str] = ()
    """The problems in the figure of convergence."""

    @property
    def known_metric(self) -> str:
        """The metric, checked."""
        return known_metric(self.metric or DEFAULT_METRIC)

    def settled(self, merged: "Merged") -> "Choices":
        """Checked against these runs, with what was left open filled in."""
        from rsqp_bench.analysis.kinds import named_kind  # `compare` must not wait for NumPy.

        study = merged.studies[0]
        known = list(dict.fromkeys(run["solver"] for run in merged.records))
        if stray := [name for name in self.solvers if name not in known]:
            raise unknown("solver", stray[0], known)
        shown = self.solvers or known
        if self.focus is not None and self.focus not in shown:
            raise unknown("solver to focus on,", self.focus, shown)
        own = {run["tolerance"] for run in merged.records if run["solver"] in shown}
        tolerances = [each for each in merged.tolerances if each in own or None in own]
        if self.tolerance is not None and self.tolerance not in tolerances:
            raise InputError(f"there are no runs at the tolerance {self.tolerance:g}; there are at {tolerances}")
        asks_same_minimum = any(each.get("same_minimum") for each in merged.studies)
        return replace(
            self,
            kind=None if self.kind is None else named_kind(self.kind, merged.kinds),
            metric=self.metric or study.get("metric") or default_metric(merged.records),
            same_minimum=asks_same_minimum if self.same_minimum is None else self.same_minimum,
            derivative_weight=study.get("derivative_weight", 1.0)
            if self.derivative_weight is None
            else self.derivative_weight,
            focus=self.focus or (study["focus"] if study.get("focus") in shown else None),
            tolerance=self.tolerance or min(tolerances, default=None),
        )

    def results(self, merged: "Merged", tolerance: float | None) -> "Results":
        """The chosen solvers' runs at one tolerance. Runs at two are never pooled."""
        from rsqp_bench.analysis.results import Results  # `compare` must not wait for NumPy.

        problems = [entry["name"] for study in merged.studies for entry in study.get("problems", [])]
        runs = [run for run in merged.records if run["tolerance"] in (tolerance, None)]
        if self.kind is not None:
            runs = [run for run in runs if run["problem"] in merged.kinds[self.kind]]
        hidden = [run for run in runs if self.solvers and run["solver"] not in self.solvers]
        runs = [run for run in runs if not self.solvers or run["solver"] in self.solvers]
        order = self.solvers or list(merged.settings)
        weight = 1.0 if self.derivative_weight is None else self.derivative_weight
        return replace(
            Results.of(runs, order, problems, bool(self.same_minimum), weight),
            references=overridden(of_studies(merged.studies), self.references or {}),
            are_references_named=bool(self.references) or any(study.get("best_known") for study in merged.studies),
            others=hidden,
        )
