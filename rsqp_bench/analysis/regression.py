"""The regression gate: a candidate's runs against a baseline's."""

import math
from collections import defaultdict
from collections.abc import Container, Iterable, Iterator
from dataclasses import dataclass, field
from enum import StrEnum
from statistics import geometric_mean

from rsqp_bench.analysis.families import problem_change
from rsqp_bench.errors import InputError
from rsqp_bench.records import COUNTS, METRICS, MODEL_COUNTS, TIMES, Record, RunId, as_cases, failure, id_of
from rsqp_bench.status import BROKEN, Status

_LEAST_SECONDS = 0.01
_GATED_COUNTS = (*COUNTS, *MODEL_COUNTS, "hessian_evaluations")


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


@dataclass
class GateReport:
    """Every finding, and how many runs were gated."""

    findings: list[Finding] = field(default_factory=list)
    compared: int = 0

    def having(self, verdict: Verdict) -> list[Finding]:
        """The findings of one kind."""
        return [finding for finding in self.findings if finding.verdict is verdict]

    @property
    def passed(self) -> bool:
        """A comparison of nothing proves nothing, so it fails."""
        return self.compared > 0 and not self.having(Verdict.REGRESSION)


def gate(
    baseline: Iterable[Record], candidate: Iterable[Record], allowance: Allowance, gate_changed: bool = False
) -> GateReport:
    """Pair runs by problem, solver name and start, and judge each pair and each solver's totals.

    A pair whose problem or test differs is gated only with `gate_changed`.
    """
    sides = as_cases(baseline), as_cases(candidate)
    if any(len({record["tolerance"] for record in side} - {None}) > 1 for side in sides):
        # Each tolerance is gated as a solver of its own, so that runs at two of them are never paired or pooled.
        sides = _named_by_tolerance(sides[0]), _named_by_tolerance(sides[1])
    old_runs, replicas = _by_id(sides[0], "baseline")
    new_runs, _ = _by_id(sides[1], "candidate")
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
            varying = _instability(old, replicas[run_id], allowance) | _stopped_early(old, new)
            verdict, reason = _judge(old, new, allowance, varying)
            if change and reason:
                reason = f"{reason}; {change}"
            if verdict is Verdict.UNCHANGED and varying:
                verdict = Verdict.UNSTABLE
                reason = _exemption(varying)
            report.compared += "solved" not in varying and new["status"] != Status.SKIPPED
            if old["solved"] and new["solved"]:
                both_solved[run_id[1]].append((Record(old | dict.fromkeys(varying)), new))
        problem, solver, start = run_id
        report.findings.append(Finding(solver, f"{problem}, start {start}" if start else problem, verdict, reason))
    report.findings += [
        Finding(solver, "overall", *_worst(_overall_changes(pairs, allowance))) for solver, pairs in both_solved.items()
    ]
    return report


def _named_by_tolerance(records: list[Record]) -> list[Record]:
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


def _instability(run: Record, replicas: list[Record], allowance: Allowance) -> dict[str, str]:
    """What varies when the start moves in its last bits, and so is not gated."""
    alike = [replica for replica in replicas if replica["solved"] == run["solved"]]
    varying = ["solved"] * (len(alike) < len(replicas))
    if run["solved"] and replicas:
        witnesses = alike or replicas
        varying += ["objective"] * any(_objective_change(run, replica, allowance) for replica in witnesses)
        varying += [key for key in _GATED_COUNTS if any(replica[key] != run[key] for replica in witnesses)]
    return dict.fromkeys(varying, "the baseline's replicas differ in")


def _stopped_early(old: Record, new: Record) -> dict[str, str]:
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
    return dict.fromkeys(("solved", "objective", *METRICS) if fails_condition_4_or_5 else ("solved", *METRICS), cause)


def _exemption(varying: dict[str, str]) -> str:
    causes = dict.fromkeys(varying.values())
    return "; ".join(f"{cause} {', '.join(key for key in varying if varying[key] == cause)}" for cause in causes)


def _judge(old: Record, new: Record, allowance: Allowance, exempt: Container[str]) -> tuple[Verdict, str]:
    if old["solved"] != new["solved"] and "solved" not in exempt:
        lost = Verdict.REGRESSION, f"no longer solved ({failure(new)})"
        return lost if old["solved"] else (Verdict.IMPROVEMENT, "now solved")
    if not (old["solved"] and new["solved"]):
        return Verdict.UNCHANGED, ""  # The cost of a failure is never gated.
    gated = Record({key: None if key in exempt else value for key, value in old.items()})
    return _worst(_run_changes(gated, new, allowance))


def _run_changes(old: Record, new: Record, allowance: Allowance) -> Iterator[tuple[bool, str]]:
    if change := _objective_change(old, new, allowance):
        yield (change > 0) != bool(new["maximise"]), f"objective {old['objective']:.8g} → {new['objective']:.8g}"
    for key in _GATED_COUNTS:
        if None not in (old[key], new[key]):
            less, more = sorted((old[key], new[key]))
            if more > max(less * (1 + allowance.per_run), less + allowance.slack):
                yield new[key] > old[key], f"{key} {old[key]} → {new[key]}"


def _overall_changes(pairs: list[tuple[Record, Record]], allowance: Allowance) -> Iterator[tuple[bool, str]]:
    counts = (*COUNTS, *MODEL_COUNTS)
    for key, allowed in (
        dict.fromkeys(counts, allowance.overall) | {key: getattr(allowance, key) for key in TIMES}
    ).items():
        least = _LEAST_SECONDS if key in TIMES else 1
        ratios = [max(new[key], least) / max(old[key], least) for old, new in pairs if None not in (old[key], new[key])]
        if allowed is not None and ratios and abs(math.log(ratio := geometric_mean(ratios))) > math.log1p(allowed):
            yield ratio > 1, f"{key} × {ratio:.3f} over {len(ratios)} runs"


def _objective_change(old: Record, new: Record, allowance: Allowance) -> float:
    """The rise in the objective, or 0 if it is within the allowance."""
    if None in (old["objective"], new["objective"]):
        return 0.0
    change: float = new["objective"] - old["objective"]
    return change if abs(change) > allowance.objective * max(1.0, abs(old["objective"])) else 0.0


def _worst(changes: Iterable[tuple[bool, str]]) -> tuple[Verdict, str]:
    """Each change is (is worse, description)."""
    listed = list(changes)
    if worse := [text for is_worse, text in listed if is_worse]:
        return Verdict.REGRESSION, "; ".join(worse)
    return (Verdict.IMPROVEMENT if listed else Verdict.UNCHANGED), "; ".join(text for _, text in listed)
