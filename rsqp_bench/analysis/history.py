"""Many result folders as one history: each commit's totals, and the gate's findings since the commit before."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from statistics import geometric_mean

import numpy as np

from rsqp_bench.analysis.chronology import Snapshot
from rsqp_bench.analysis.families import problem_change
from rsqp_bench.analysis.regression import Allowance, Finding, Verdict, gate, named_by_tolerance, with_logs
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
    standings: Mapping[str, Standing]
    """By solver."""
    departed: Sequence[str]
    """The solvers that the entry before had, and this one has not."""

    @property
    def regressions(self) -> int:
        """If there are any, the gate would have failed."""
        return sum(standing.regressions for standing in self.standings.values())

    @property
    def improvements(self) -> int:
        return sum(standing.improvements for standing in self.standings.values())


@dataclass
class _Track:
    """What is remembered of one solver. Only one folder's runs are ever in memory beside these."""

    latest: dict[RunId, list[Record]] = field(default_factory=dict)
    """Each run as it was last seen, with its replicas."""
    present: set[RunId] = field(default_factory=set)
    trends: dict[str, float] = field(default_factory=dict)


def entries(snapshots: Sequence[Snapshot], allowance: Allowance, gate_changed: bool) -> Iterator[Entry]:
    """The snapshots are in order. A run that was removed is counted as gone, and is no regression."""
    tracks: dict[str, _Track] = defaultdict(_Track)
    before: Sequence[str] = ()
    for snapshot in snapshots:
        records = as_cases(snapshot.records())
        if len({record["tolerance"] for record in records} - {None}) > 1:
            records = named_by_tolerance(records)
        by_solver: dict[str, dict[RunId, list[Record]]] = defaultdict(lambda: defaultdict(list))
        for record in sorted(records, key=lambda record: record["replica"]):
            by_solver[record["solver"]][id_of(record)].append(record)
        standings = {
            solver: _standing(tracks[solver], runs, snapshot, allowance, gate_changed)
            for solver, runs in by_solver.items()
        }
        yield Entry(snapshot, standings, [solver for solver in before if solver not in standings])
        before = list(standings)


def _standing(
    track: _Track, runs: Mapping[RunId, list[Record]], snapshot: Snapshot, allowance: Allowance, gate_changed: bool
) -> Standing:
    """It moves the track on."""
    now = {run_id: own[0] for run_id, own in runs.items()}
    earlier = {run_id: track.latest[run_id] for run_id in now if run_id in track.latest}
    pairs = [(own[0], now[run_id]) for run_id, own in earlier.items()]
    findings = _findings(earlier, now, allowance, gate_changed) if track.latest else []
    kinds = {kind: [finding for finding in findings if finding.verdict is kind] for kind in Verdict}
    kept = [*kinds[Verdict.REGRESSION][:_MOST_FINDINGS], *kinds[Verdict.IMPROVEMENT][:_MOST_FINDINGS]]
    for folder in snapshot.folders:
        kept = with_logs(kept, folder)

    solved = [run for run in now.values() if run["solved"]]
    values = {key: [run[key] for run in solved if run[key] is not None] for key in COSTS}
    alike = [(old, new) for old, new in pairs if old["solved"] and new["solved"] and _is_same_task(old, new)]
    for key in filter(values.__getitem__, COSTS):
        track.trends[key] = track.trends.get(key, 1.0) * _ratio(alike, key)
    standing = Standing(
        runs=len(now),
        solved=len(solved),
        means={key: shifted_geometric_mean(np.array(own, dtype=float), SHIFTS[key]) for key, own in values.items()},
        trends={key: track.trends[key] if own else math.nan for key, own in values.items()},
        regressions=len(kinds[Verdict.REGRESSION]),
        improvements=len(kinds[Verdict.IMPROVEMENT]),
        new=len(now.keys() - track.present) if track.latest else 0,
        gone=len(track.present - now.keys()),
        incomparable=len(kinds[Verdict.INCOMPARABLE]),
        findings=kept,
    )
    track.latest |= runs
    track.present = set(now)
    return standing


def _findings(
    earlier: Mapping[RunId, list[Record]], now: Mapping[RunId, Record], allowance: Allowance, gate_changed: bool
) -> list[Finding]:
    """A run that stays broken is named only at the commit that broke it."""
    broken = {run_id for run_id, own in earlier.items() if {own[0]["status"], now[run_id]["status"]} <= BROKEN}
    baseline = [record for run_id, own in earlier.items() if run_id not in broken for record in own]
    candidate = [record for run_id, record in now.items() if run_id not in broken]
    return gate(baseline, candidate, allowance, gate_changed).findings


def _is_same_task(old: Record, new: Record) -> bool:
    return old["tolerance"] == new["tolerance"] and not problem_change(old, new)


def _ratio(pairs: Sequence[tuple[Record, Record]], key: str) -> float:
    least = LEAST_COST[key]
    ratios = [max(new[key], least) / max(old[key], least) for old, new in pairs if None not in (old[key], new[key])]
    return geometric_mean(ratios) if ratios else 1.0
