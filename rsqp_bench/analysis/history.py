"""Many result folders as one history: each commit's totals, and the gate's findings since the commit before."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence, Set
from dataclasses import dataclass, field, replace
from statistics import geometric_mean
from typing import Any

import numpy as np

from rsqp_bench.analysis.chronology import Snapshot, baselines
from rsqp_bench.analysis.families import problem_change
from rsqp_bench.analysis.regression import (
    Allowance,
    Exemptions,
    Finding,
    GateReport,
    Verdict,
    gate,
    instability,
    named_by_tolerance,
    subject_of,
    with_logs,
)
from rsqp_bench.analysis.results import LEAST_COST
from rsqp_bench.analysis.summary import SHIFTS, shifted_geometric_mean
from rsqp_bench.records import (
    COUNTS,
    MODEL_COUNTS,
    TIMES,
    Record,
    RunId,
    as_cases,
    id_of,
    names_by_entry,
    under_earlier_names,
)
from rsqp_bench.status import BROKEN

COSTS = (*COUNTS, *MODEL_COUNTS, *TIMES)
_MOST_FINDINGS = 50
"""Of each kind, for one solver at one commit. So many are kept, and all are counted."""
_Names = dict[tuple[str, float | None], str]
"""What the history calls each solver at each tolerance."""


@dataclass(frozen=True)
class Standing:
    """One solver at one commit."""

    runs: int
    solved: int
    means: Mapping[str, float]
    """Of each cost, over its solved runs."""
    trends: Mapping[str, float]
    """Each cost beside that at the solver's first commit. Each step compares the same runs, as problems come and go."""
    regressions: int
    improvements: int
    new: int
    gone: int
    incomparable: int
    findings: Sequence[Finding]


@dataclass(frozen=True)
class Entry:
    """One point of the history."""

    snapshot: Snapshot
    baseline: Snapshot | None
    """What it was gated against."""
    standings: Mapping[str, Standing]
    """By solver."""
    gone: Mapping[str, int]
    """The numbers of runs of the solvers that are `departed`."""
    notes: Sequence[str]
    """What the gate could not check."""

    @property
    def departed(self) -> list[str]:
        """The solvers that the baseline had, and this one has not."""
        return list(self.gone)

    @property
    def regressions(self) -> int:
        """If there are any, the gate would have failed."""
        return sum(standing.regressions for standing in self.standings.values())

    @property
    def improvements(self) -> int:
        return sum(standing.improvements for standing in self.standings.values())


@dataclass(frozen=True)
class _Trend:
    """One cost over that at the first commit."""

    level: float = 1.0
    runs: Mapping[RunId, tuple[Record, float]] = field(default_factory=dict)
    """Each run as it was last solved, with the level then. It outlasts the commits that lack it."""

    def moved_on(self, now: Mapping[RunId, Record], key: str) -> "_Trend":
        runs = {run_id: run for run_id, run in now.items() if run["solved"] and run[key] is not None}
        known = [(*self.runs[run_id], run) for run_id, run in runs.items() if run_id in self.runs]
        least = LEAST_COST[key]
        levels = [
            then * max(new[key], least) / max(old[key], least) for old, then, new in known if _is_same_task(old, new)
        ]
        level = geometric_mean(levels) if levels else self.level
        return _Trend(level, {**self.runs, **{run_id: (run, level) for run_id, run in runs.items()}})


@dataclass(frozen=True)
class _Track:
    """What is remembered of one solver, along one line of commits."""

    sound: Mapping[RunId, Record] = field(default_factory=dict)
    """Each run as it was last seen without an error or a crash."""
    unstable: Mapping[RunId, Exemptions] = field(default_factory=dict)
    """What its latest replicas showed."""
    broken: Set[RunId] = frozenset()
    """Those that had one when they were last seen."""
    present: Set[RunId] = frozenset()
    trends: Mapping[str, _Trend] = field(default_factory=dict)


def entries(snapshots: Sequence[Snapshot], allowance: Allowance, gate_changed: bool) -> Iterator[Entry]:
    """The snapshots are in order. A run that was removed is counted as gone, and is no regression."""
    bases = baselines(snapshots)
    last_uses = {base: place for place, base in enumerate(bases)}
    # Only the runs that a later snapshot is gated against stay in memory.
    remembered: dict[int | None, dict[str, _Track]] = {}
    names: _Names = {}
    problems: dict[tuple[str, Any], str] = {}
    for place, (snapshot, base) in enumerate(zip(snapshots, bases, strict=True)):
        before = remembered.pop(base, {}) if last_uses[base] == place else remembered.get(base, {})
        tracks = {solver: replace(track, present=frozenset()) for solver, track in before.items()}
        awaited = [solver for solver, track in before.items() if track.present and snapshot.is_unfinished]
        by_solver = {**{solver: {} for solver in awaited}, **_by_solver(snapshot, names, problems)}
        firsts = {solver: _firsts(runs) for solver, runs in by_solver.items()}
        reports = {
            solver: _gated(before.get(solver, _Track()), now, snapshot, allowance, gate_changed)
            for solver, now in firsts.items()
        }
        is_blind = not any(report.compared for report in reports.values())
        standings = {}
        for solver, runs in by_solver.items():
            track = before.get(solver, _Track())
            report = reports[solver]
            blindness = _blindness(report) if is_blind else []
            findings = [] if base is None else report.findings + blindness
            tracks[solver] = _moved_on(track, runs, allowance)
            standings[solver] = _standing(track, tracks[solver], firsts[solver], findings, snapshot, base is None)
        if place in last_uses:
            remembered[place] = tracks
        gone = {solver: len(own.present) for solver, own in before.items() if own.present and solver not in standings}
        notes = [f"{solver}: {note}" for solver, report in reports.items() for note in report.notes]
        yield Entry(snapshot, None if base is None else snapshots[base], standings, gone, notes)


def _renamed(records: list[Record], names: _Names) -> list[Record]:
    """Each tolerance of a solver is a solver of its own, which keeps its name while others come and go."""
    is_single = len({record["tolerance"] for record in records} - {None}) <= 1
    for record, longer in zip(records, named_by_tolerance(records), strict=True):
        own = record["solver"], record["tolerance"]
        if own not in names:
            name = record["solver"] if is_single else longer["solver"]
            for earlier in [other for other, taken in names.items() if taken == name]:
                del names[earlier]
            names[own] = name
    return [
        Record(record | {"solver": names.get((record["solver"], record["tolerance"]), record["solver"])})
        for record in records
    ]


def _by_solver(
    snapshot: Snapshot, names: _Names, problems: dict[tuple[str, Any], str]
) -> Mapping[str, Mapping[RunId, list[Record]]]:
    records = _renamed(under_earlier_names(as_cases(snapshot.records()), problems), names)
    problems |= names_by_entry(records)
    found: dict[str, dict[RunId, list[Record]]] = defaultdict(lambda: defaultdict(list))
    for record in sorted(records, key=lambda record: record["replica"]):
        found[record["solver"]][id_of(record)].append(record)
    return found


def _firsts(runs: Mapping[RunId, list[Record]]) -> dict[RunId, Record]:
    """Without their replicas."""
    return {run_id: own[0] for run_id, own in runs.items()}


def _gated(
    track: _Track, now: Mapping[RunId, Record], snapshot: Snapshot, allowance: Allowance, gate_changed: bool
) -> GateReport:
    """A run that stays broken is named only once. One that is mended is gated against what it was before."""
    missing = track.present - now.keys() if snapshot.is_unfinished else set()
    gated = {run_id: run for run_id, run in now.items() if not (run_id in track.broken and run["status"] in BROKEN)}
    baseline = [track.sound[run_id] for run_id in [*gated, *sorted(missing, key=repr)] if run_id in track.sound]
    report = gate(baseline, gated.values(), allowance, gate_changed, track.unstable)
    report.findings += [
        Finding(run["solver"], subject_of(run_id), Verdict.IMPROVEMENT, "no longer broken")
        for run_id, run in gated.items()
        if run_id in track.broken
    ]
    return report


def _blindness(report: GateReport) -> list[Finding]:
    """For a commit at which every run has become incomparable, so that the gate can prove nothing."""
    return [
        Finding(first.solver, "overall", Verdict.REGRESSION, f"no run could be compared: {first.reason}")
        for first in report.having(Verdict.INCOMPARABLE)[:1]
    ]


def _moved_on(track: _Track, runs: Mapping[RunId, list[Record]], allowance: Allowance) -> _Track:
    sound = {run_id: run for run_id, run in _firsts(runs).items() if run["status"] not in BROKEN}
    same = {run_id for run_id in sound.keys() & track.sound.keys() if _is_same_task(track.sound[run_id], sound[run_id])}
    unstable = {run_id: own for run_id, own in track.unstable.items() if run_id in same or run_id not in sound}
    unstable |= {
        run_id: instability(run, runs[run_id][1:], allowance) for run_id, run in sound.items() if runs[run_id][1:]
    }
    trends = {key: track.trends.get(key, _Trend()).moved_on(sound, key) for key in COSTS}
    return _Track({**track.sound, **sound}, unstable, (track.broken | runs.keys()) - sound.keys(), set(runs), trends)


def _standing(
    before: _Track,
    after: _Track,
    now: Mapping[RunId, Record],
    findings: Sequence[Finding],
    snapshot: Snapshot,
    is_first: bool,
) -> Standing:
    kinds = {kind: [finding for finding in findings if finding.verdict is kind] for kind in Verdict}
    kept = [*kinds[Verdict.REGRESSION][:_MOST_FINDINGS], *kinds[Verdict.IMPROVEMENT][:_MOST_FINDINGS]]
    for folder in snapshot.folders:
        kept = with_logs(kept, folder)
    solved = [run for run in now.values() if run["solved"]]
    values = {key: [run[key] for run in solved if run[key] is not None] for key in COSTS}
    return Standing(
        runs=len(now),
        solved=len(solved),
        means={key: shifted_geometric_mean(np.array(own, dtype=float), SHIFTS[key]) for key, own in values.items()},
        trends={key: after.trends[key].level if own else math.nan for key, own in values.items()},
        regressions=len(kinds[Verdict.REGRESSION]),
        improvements=len(kinds[Verdict.IMPROVEMENT]),
        new=0 if is_first else len(after.present - before.present),
        gone=len(before.present - after.present),
        incomparable=len(kinds[Verdict.INCOMPARABLE]),
        findings=kept,
    )


def _is_same_task(old: Record, new: Record) -> bool:
    return old["tolerance"] == new["tolerance"] and not problem_change(old, new)
