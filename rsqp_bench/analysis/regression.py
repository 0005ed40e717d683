"""The regression gate: a candidate's runs against a baseline's."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum
from pathlib import Path
from statistics import geometric_mean

from rsqp_bench.analysis import claims
from rsqp_bench.analysis.claims import GATED_COUNTS, Change
from rsqp_bench.analysis.families import problem_change
from rsqp_bench.analysis.loops import loop_totals
from rsqp_bench.analysis.randomness import has_random_noise
from rsqp_bench.errors import InputError
from rsqp_bench.records import (
    METRICS,
    TIMES,
    Record,
    RunId,
    as_cases,
    failure,
    id_of,
    load_details,
    names_by_entry,
    sequence_of,
    under_earlier_names,
)
from rsqp_bench.status import BROKEN, Status

_LEAST_SECONDS = 0.01
_UNSETTLED = 100.0
"""In tolerances: the share of f that the test of a solution leaves open."""
_LOG_LINES = 20

Exemptions = dict[str, str]
"""What is not gated in one run, and why."""


class Verdict(StrEnum):
    """What became of one run, or of one solver's totals."""

    REGRESSION = "regression"
    IMPROVEMENT = "improvement"
    UNSTABLE = "unstable"
    INCOMPARABLE = "incomparable"
    SKIPPED = "skipped"
    NEW = "new"
    UNCHANGED = "unchanged"


@dataclass(frozen=True)
class Allowance:
    """How much worse a candidate may be. Increases are fractions: 0.25 is 25%."""

    per_run: float = 0.25
    slack: int = 2
    """A count of one run may always rise by this much."""
    overall: float = 0.05
    objective: float = 1e-4
    """Relative to max(1, |f|)."""
    seconds: float | None = None
    """On each solver's geometric mean; None leaves time out."""
    cpu_seconds: float | None = None
    """Likewise for CPU time, which a busy machine changes far less."""

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if value is not None and not 0 <= value < math.inf:
                raise InputError(f"the allowance {name} must be a finite number, at least 0, not {value}")


@dataclass(frozen=True)
class Finding:
    """`subject` is a problem with its start, or "overall"."""

    solver: str
    subject: str
    verdict: Verdict
    reason: str = ""
    log: str = ""
    """Of a regression in an outside program's run: the end of what it printed."""
    key: str | None = field(default=None, repr=False, compare=False)
    """Of the candidate's run."""


@dataclass
class GateReport:
    """Every finding, and how many runs were gated."""

    findings: list[Finding] = field(default_factory=list)
    compared: int = 0
    notes: list[str] = field(default_factory=list)
    """What could not be gated, beyond single runs."""

    def having(self, verdict: Verdict) -> list[Finding]:
        """The findings of one kind."""
        return [finding for finding in self.findings if finding.verdict is verdict]

    @property
    def passed(self) -> bool:
        """A comparison of nothing proves nothing, so it fails."""
        return self.compared > 0 and not self.having(Verdict.REGRESSION)


def gate(
    baseline: Iterable[Record],
    candidate: Iterable[Record],
    allowance: Allowance,
    gate_changed: bool = False,
    unstable: Mapping[RunId, Exemptions] | None = None,
) -> GateReport:
    """Pair runs by problem, solver name and start, and judge each pair and each solver's totals.

    A pair whose problem or test differs is gated only with `gate_changed`. `unstable` is what earlier replicas showed.
    """
    earlier = as_cases(baseline)
    sides = earlier, under_earlier_names(as_cases(candidate), names_by_entry(earlier))
    if any(len({record["tolerance"] for record in side} - {None}) > 1 for side in sides):
        # Each tolerance is gated as a solver of its own, so that runs at two of them are never paired or pooled.
        sides = named_by_tolerance(sides[0]), named_by_tolerance(sides[1])
    old_runs, replicas = _by_id(sides[0], "baseline")
    new_runs, _ = _by_id(sides[1], "candidate")
    # Rounded noise often gives one value twice, so any run of a problem may show that it is random.
    random_problems = {
        each[0] for each in old_runs.keys() & new_runs.keys() if has_random_noise(old_runs[each], new_runs[each])
    }
    report = GateReport()
    both_solved: dict[str, list[tuple[Record, Record]]] = defaultdict(list)
    for run_id in sorted(old_runs.keys() | new_runs.keys()):
        old = old_runs.get(run_id)
        new = new_runs.get(run_id)
        if new is None:
            verdict = Verdict.REGRESSION
            reason = "the run is missing"
        elif new["status"] in BROKEN:
            verdict = Verdict.REGRESSION
            reason = f"the run is broken ({new['status']}): {new['message']}"
        elif old is None:
            verdict = Verdict.NEW
            reason = "not in the baseline"
        elif old["status"] == new["status"] == Status.SKIPPED:
            verdict = Verdict.SKIPPED
            reason = new["message"]
        elif (change := _incomparability(old, new)) and not gate_changed:
            verdict = Verdict.INCOMPARABLE
            reason = change
        else:
            varying = (unstable or {}).get(run_id, {}) | instability(old, replicas[run_id], allowance)
            is_random = run_id[0] in random_problems and not change
            random = dict.fromkeys(GATED_COUNTS if is_random else (), "the model's noise is random, and so are")
            varying |= _stopped_early(old, new) | random
            verdict, reason = _judge(old, new, _under_noise(allowance, old, new) if random else allowance, varying)
            if change and reason:
                reason = f"{reason}; {change}"
            if verdict is Verdict.UNCHANGED and varying:
                verdict = Verdict.UNSTABLE
                reason = _exemption(varying)
            report.compared += "solved" not in varying and new["status"] != Status.SKIPPED
            if old["solved"] and new["solved"]:
                both_solved[run_id[1]].append((Record(old | dict.fromkeys(varying)), new))
        key = None if new is None else new["key"]
        report.findings.append(Finding(run_id[1], subject_of(run_id), verdict, reason, key=key))
    report.findings += [
        Finding(solver, "overall", *_worst(_overall_changes(pairs, allowance))) for solver, pairs in both_solved.items()
    ]
    report.findings += _loop_findings(old_runs, new_runs, replicas, report.findings, allowance)
    if count := sum(claims.is_unchecked(old_runs[each], new_runs[each]) for each in old_runs.keys() & new_runs.keys()):
        report.notes.append(
            f"The baseline's format is too old to hold multipliers, exit statuses and a program's evaluations, so they "
            f"are not gated in {count} of the runs. Record the baseline again."
        )
    return report


def _loop_findings(
    old_runs: Mapping[RunId, Record],
    new_runs: Mapping[RunId, Record],
    replicas: Mapping[RunId, list[Record]],
    findings: Iterable[Finding],
    allowance: Allowance,
) -> Iterator[Finding]:
    """On each closed loop's total cost, over the steps that both sides have and that were gated."""
    ungated = (Verdict.INCOMPARABLE, Verdict.SKIPPED)
    left_out = {(each.solver, each.subject) for each in findings if each.verdict in ungated}
    shared = [each for each in old_runs.keys() & new_runs.keys() if (each[1], subject_of(each)) not in left_out]
    old, new = (loop_totals((side[each] for each in shared), False) for side in (old_runs, new_runs))
    twins = [run for each in shared for run in replicas.get(each, ())]
    moved = [
        loop_totals((run for run in twins if run["replica"] == k), False) for k in {run["replica"] for run in twins}
    ]
    silent = [
        each for each in shared if old_runs[each]["loop_cost"] is not None and new_runs[each]["loop_cost"] is None
    ]
    lost = {(sequence_of(problem), solver, start) for problem, solver, start in silent}
    for loop in sorted(lost):
        yield Finding(loop[1], subject_of(loop), Verdict.REGRESSION, "some steps no longer report their cost")
    for loop in sorted(old.keys() & new.keys() - lost):
        unsteady = max((abs(totals.get(loop, old[loop]) - old[loop]) for totals in moved), default=0.0)
        if unsteady <= allowance.objective * max(1.0, abs(old[loop])) < abs(new[loop] - old[loop]):
            change = Change(new[loop] > old[loop], f"total cost {old[loop]:.8g} → {new[loop]:.8g}")
            yield Finding(loop[1], subject_of(loop), *_worst([change]))


def subject_of(run_id: RunId) -> str:
    """What a finding calls a run."""
    problem, _, start = run_id
    return f"{problem}, start {start}" if start else problem


def with_logs(findings: Iterable[Finding], folder: Path) -> list[Finding]:
    """The findings on a candidate in this folder, each regression with the end of its program's log."""
    listed = list(findings)
    keys = {finding.key for finding in listed if finding.verdict is Verdict.REGRESSION} - {None}
    details = load_details(folder, [Record(key=key) for key in keys]) if keys else {}
    logs: dict[str | None, str] = {key: _last_lines(each.get("log", "")) for key, each in details.items()}
    return [
        replace(finding, log=logs.get(finding.key, finding.log)) if finding.verdict is Verdict.REGRESSION else finding
        for finding in listed
    ]


def _last_lines(log: str) -> str:
    return "\n".join([line.rstrip() for line in log.splitlines() if line.strip()][-_LOG_LINES:])


def named_by_tolerance(records: list[Record]) -> list[Record]:
    """The same runs, with the tolerance in each solver's name."""
    return [Record(record | {"solver": f"{record['solver']} at {record['tolerance']}"}) for record in records]


def _by_id(records: Iterable[Record], side: str) -> tuple[dict[RunId, Record], dict[RunId, list[Record]]]:
    runs: dict[RunId, Record] = {}
    replicas: dict[RunId, list[Record]] = defaultdict(list)
    for record in records:
        run_id = id_of(record)
        if record["replica"]:
            replicas[run_id].append(record)
        elif runs.setdefault(run_id, record) != record:
            raise InputError(f"the {side} has two different runs of {run_id[1]} on {run_id[0]}, start {run_id[2]}")
    return runs, replicas


def _incomparability(old: Record, new: Record) -> str:
    for key in ("tolerance", "require_minimum"):
        if None not in (old[key], new[key]) and old[key] != new[key]:
            return f"{key} changed from {old[key]} to {new[key]}"
    return problem_change(old, new)


def instability(run: Record, replicas: list[Record], allowance: Allowance) -> Exemptions:
    """What varies when the start moves in its last bits, and so is not gated."""
    alike = [replica for replica in replicas if replica["solved"] == run["solved"]]
    varying = ["solved"] * (len(alike) < len(replicas))
    if run["solved"] and replicas:
        witnesses = alike or replicas
        varying += ["objective"] * any(_objective_change(run, replica, allowance) for replica in witnesses)
        varying += [key for key in GATED_COUNTS if any(replica[key] != run[key] for replica in witnesses)]
    varying += ["status"] * any(claims.candour(replica) != claims.candour(run) for replica in replicas)
    varying += ["exit_status"] * any(replica["exit_status"] != run["exit_status"] for replica in replicas)
    varying += ["multiplier_error"] * any(list(claims.multiplier_change(run, replica)) for replica in replicas)
    return dict.fromkeys(varying, "the baseline's replicas differ in")


def _under_noise(allowance: Allowance, old: Record, new: Record) -> Allowance:
    """A random path may end at any point that the test accepts."""
    accuracy = max(run[key] or 0.0 for run in (old, new) for key in ("tolerance", "accuracy"))
    return replace(allowance, objective=max(allowance.objective, _UNSETTLED * accuracy))


def _stopped_early(old: Record, new: Record) -> Exemptions:
    """Where an earlier, looser test ended a run, its costs are those of an easier task."""
    if not old["solved"] or old["test"] >= new["test"]:
        return {}
    measured = old["stationarity"]
    limit = new["stationarity_limit"]
    fails_condition_3 = old["test"] == 1 and None not in (measured, limit) and measured > limit
    fails_condition_4_or_5 = new["refused_at"] is not None and new["refused_at"] <= old["iterations"]
    if not (fails_condition_3 or fails_condition_4_or_5):
        return {}
    cause = f"the baseline stopped at the looser test of format {old['format']}, which affects"
    return dict.fromkeys(("solved", *["objective"] * fails_condition_4_or_5, *METRICS), cause)


def _exemption(varying: Exemptions) -> str:
    causes = dict.fromkeys(varying.values())
    return "; ".join(f"{cause} {', '.join(key for key in varying if varying[key] == cause)}" for cause in causes)


def _judge(old: Record, new: Record, allowance: Allowance, exempt: Collection[str]) -> tuple[Verdict, str]:
    changes: list[Change] = []
    if old["solved"] and new["solved"]:  # The cost of a failure is never gated.
        changes += _run_changes(Record(old | dict.fromkeys(exempt)), new, allowance)
    elif old["solved"] != new["solved"]:
        if "solved" in exempt:
            return Verdict.UNCHANGED, ""
        changes.append(
            Change(True, f"no longer solved ({failure(new)})") if old["solved"] else Change(False, "now solved")
        )
    return _worst([*changes, *claims.claim_changes(old, new, exempt)])


def _run_changes(old: Record, new: Record, allowance: Allowance) -> Iterator[Change]:
    if change := _objective_change(old, new, allowance):
        is_worse = (change > 0) != bool(new["maximise"])
        yield Change(is_worse, f"objective {old['objective']:.8g} → {new['objective']:.8g}")
    for key in GATED_COUNTS:
        if None not in (old[key], new[key]):
            less, more = sorted((old[key], new[key]))
            if more > max(less * (1 + allowance.per_run), less + allowance.slack):
                yield Change(new[key] > old[key], f"{key} {old[key]} → {new[key]}")


def _overall_changes(pairs: list[tuple[Record, Record]], allowance: Allowance) -> Iterator[Change]:
    for key, allowed in (
        dict.fromkeys(GATED_COUNTS, allowance.overall) | {key: getattr(allowance, key) for key in TIMES}
    ).items():
        least = _LEAST_SECONDS if key in TIMES else 1
        ratios = [max(new[key], least) / max(old[key], least) for old, new in pairs if None not in (old[key], new[key])]
        if allowed is not None and ratios and abs(math.log(ratio := geometric_mean(ratios))) > math.log1p(allowed):
            yield Change(ratio > 1, f"{key} × {ratio:.3f} over {len(ratios)} runs")


def _objective_change(old: Record, new: Record, allowance: Allowance) -> float:
    """The rise in the objective, or 0 if it is within the allowance."""
    if None in (old["objective"], new["objective"]):
        return 0.0
    change: float = new["objective"] - old["objective"]
    return change if abs(change) > allowance.objective * max(1.0, abs(old["objective"])) else 0.0


def _worst(changes: Iterable[Change]) -> tuple[Verdict, str]:
    listed = list(changes)
    if worse := [text for is_worse, text in listed if is_worse]:
        return Verdict.REGRESSION, "; ".join(worse)
    return (Verdict.IMPROVEMENT if listed else Verdict.UNCHANGED), "; ".join(text for _, text in listed)
