"""Many result folders as one history: each commit's totals, and the gate's findings since the commit before."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence, Set
from dataclasses import dataclass, field, replace
from statistics import geometric_mean

import numpy as np

from rsqp_bench.analysis.chronology import Snapshot, baselines
from rsqp_bench.analysis.families import problem_change
from rsqp_bench.analysis.regression import Allowance, Finding, Verdict, gate, named_by_tolerance, subject_of, with_logs
from rsqp_bench.analysis.results import LEAST_COST
from rsqp_bench.analysis.summary import SHIFTS, shifted_geometric_mean
from rsqp_bench.records import COUNTS, MODEL_COUNTS, TIMES, Record, RunId, as_cases, id_of
from rsqp_bench.status import BROKEN

COSTS = (*COUNTS, *MODEL_COUNTS, *TIMES)
_MOST_FINDINGS = 50
"""Of each kind, for one solver at one commit. So many are kept, and all are counted."""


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
    departed: Sequence[str]
    """The solvers that the baseline had, and this one has not."""

    @property
    def regressions(self) -> int:
        """If there are any, the gate would have failed."""
        return sum(standing.regressions for standing in self.standings.values())

    @property
    def improvements(self) -> int:
        return sum(standing.improvements for standing in self.standings.values())


@dataclass(frozen=True)
class _Track:
    """What is remembered of one solver, along one line of commits. A run comes with its replicas."""

    sound: Mapping[RunId, list[Record]] = field(default_factory=dict)
    """Each run as it was last seen without an error or a crash."""
    broken: Set[RunId] = frozenset()
    """Those that had one when they were last seen."""
    present: Set[RunId] = frozenset()
    trends: Mapping[str, float] = field(default_factory=dict)


def entries(snapshots: Sequence[Snapshot], allowance: Allowance, gate_changed: bool) -> Iterator[Entry]:
    """The snapshots are in order. A run that was removed is counted as gone, and is no regression."""
    bases = baselines(snapshots)
    last_uses = {base: place for place, base in enumerate(bases)}
    # Only the runs that a later snapshot is gated against stay in memory.
    remembered: dict[int | None, dict[str, _Track]] = {}
    for place, (snapshot, base) in enumerate(zip(snapshots, bases, strict=True)):
        before = remembered.pop(base, {}) if last_uses[base] == place else remembered.get(base, {})
        tracks = {solver: replace(track, present=frozenset()) for solver, track in before.items()}
        standings = {}
        awaited = [solver for solver, track in before.items() if track.present and snapshot.is_unfinished]
        for solver, runs in {**{solver: {} for solver in awaited}, **_by_solver(snapshot)}.items():
            track = before.get(solver, _Track())
            now = {run_id: own[0] for run_id, own in runs.items()}
            missing = track.present - now.keys() if snapshot.is_unfinished else set()
            findings = [] if base is None else _findings(track, now, missing, allowance, gate_changed)
            tracks[solver] = _moved_on(track, runs)
            standings[solver] = _standing(track, tracks[solver], now, findings, snapshot, is_first=base is None)
        if place in last_uses:
            remembered[place] = tracks
        departed = [solver for solver, track in before.items() if track.present and solver not in standings]
        yield Entry(snapshot, None if base is None else snapshots[base], standings, departed)


def _by_solver(snapshot: Snapshot) -> Mapping[str, Mapping[RunId, list[Record]]]:
    records = as_cases(snapshot.records())
    if len({record["tolerance"] for record in records} - {None}) > 1:
        records = named_by_tolerance(records)
    found: dict[str, dict[RunId, list[Record]]] = defaultdict(lambda: defaultdict(list))
    for record in sorted(records, key=lambda record: record["replica"]):
        found[record["solver"]][id_of(record)].append(record)
    return found


def _findings(
    track: _Track, now: Mapping[RunId, Record], missing: Set[RunId], allowance: Allowance, gate_changed: bool
) -> list[Finding]:
    """A run that stays broken is named only once. One that is mended is gated against what it was before."""
    gated = {run_id: run for run_id, run in now.items() if not (run_id in track.broken and run["status"] in BROKEN)}
    baseline = [record for run_id in [*gated, *sorted(missing, key=repr)] for record in track.sound.get(run_id, ())]
    mended = [
        Finding(run["solver"], subject_of(run_id), Verdict.IMPROVEMENT, "no longer broken")
        for run_id, run in gated.items()
        if run_id in track.broken
    ]
    return [*gate(baseline, gated.values(), allowance, gate_changed).findings, *mended]


def _moved_on(track: _Track, runs: Mapping[RunId, list[Record]]) -> _Track:
    sound = {run_id: own for run_id, own in runs.items() if own[0]["status"] not in BROKEN}
    # The trend has already moved on from where a run that was away last stood.
    recent = (track.present - track.broken) or track.sound.keys()
    pairs = [(track.sound[run_id][0], own[0]) for run_id, own in sound.items() if run_id in recent]
    alike = [(old, new) for old, new in pairs if old["solved"] and new["solved"] and _is_same_task(old, new)]
    trends = {key: track.trends.get(key, 1.0) * _ratio(alike, key) for key in COSTS}
    return _Track({**track.sound, **sound}, (track.broken | runs.keys()) - sound.keys(), set(runs), trends)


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
        trends={key: after.trends[key] if own else math.nan for key, own in values.items()},
        regressions=len(kinds[Verdict.REGRESSION]),
        improvements=len(kinds[Verdict.IMPROVEMENT]),
        new=0 if is_first else len(after.present - before.present),
        gone=len(before.present - after.present),
        incomparable=len(kinds[Verdict.INCOMPARABLE]),
        findings=kept,
    )


def _is_same_task(old: Record, new: Record) -> bool:
    return old["tolerance"] == new["tolerance"] and not problem_change(old, new)


def _ratio(pairs: Sequence[tuple[Record, Record]], key: str) -> float:
    least = LEAST_COST[key]
    ratios = [max(new[key], least) / max(old[key], least) for old, new in pairs if None not in (old[key], new[key])]
    return geometric_mean(ratios) if ratios else 1.0
