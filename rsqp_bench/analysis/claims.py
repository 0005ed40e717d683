"""Changes in what a solver says of a run: its status, its multipliers, its exit status and its counts."""

from collections.abc import Container, Iterator
from enum import IntEnum
from typing import NamedTuple

from rsqp_bench.records import COUNTS, MODEL_COUNTS, Record
from rsqp_bench.status import PAST_A_LIMIT, Status

GATED_COUNTS = (*COUNTS, *MODEL_COUNTS, "hessian_evaluations")
FIRST_FORMAT = 6
"""The first that has multipliers, exit statuses and a program's evaluations."""
_SOUND_MULTIPLIERS = 100.0
"""In tolerances: an error in the multipliers that is never held against a solver."""
_UNSOUND = 0.01
"""No tolerance excuses more. Where large terms cancel, a wrong sign leaves an error well below 1."""
_GROWTH = 10.0
"""A larger error has changed if it has grown or shrunk so many times."""
_USUAL_TOLERANCE = 1e-6
_NO_SOLUTION = (Status.INFEASIBLE, Status.UNBOUNDED)


class Change(NamedTuple):
    """Between a baseline's run and a candidate's."""

    is_worse: bool
    text: str


class Candour(IntEnum):
    """How a status stands to the verdict, from the best."""

    TRUE = 0
    UNAWARE = 1
    """It admits a failure at a solution."""
    FALSE = 2


def candour(run: Record) -> Candour:
    """A claim that the verdict can neither confirm nor refute counts as true."""
    status = run["status"]
    if status == Status.CONVERGED:
        return Candour.TRUE if run["solved"] or run["reason"] == PAST_A_LIMIT else Candour.FALSE
    if run["solved"]:
        return Candour.FALSE if status in _NO_SOLUTION else Candour.UNAWARE
    is_feasible = run["infeasibility"] is not None and run["infeasibility"] <= _tolerance(run)
    return Candour.FALSE if status == Status.INFEASIBLE and is_feasible else Candour.TRUE


def claim_changes(old: Record, new: Record, exempt: Container[str]) -> Iterator[Change]:
    """`exempt` has the keys that are not gated."""
    if "status" not in exempt:
        yield from status_change(old, new)
    if "multiplier_error" not in exempt:
        yield from multiplier_change(old, new)
    if Status.TIME_LIMIT in (old["status"], new["status"]):  # A program that is killed says what chance allows.
        return
    if "exit_status" not in exempt:
        yield from _exit_change(old, new)
    if old["solved"] == new["solved"] and new["iterations"] != 0 and new["status"] != Status.SKIPPED:
        # An older format has 0 also for a count that was not reported.
        had = [key for key in GATED_COUNTS if old[key] or (old[key] == 0 and old["format"] >= FIRST_FORMAT)]
        lost = [key for key in had if new[key] is None and key not in MODEL_COUNTS]
        if lost:
            yield Change(True, f"it no longer reports {', '.join(lost)}")


def status_change(old: Record, new: Record) -> Iterator[Change]:
    """Where the verdict has changed too, only a new false claim is a change of its own."""
    if new["status"] == Status.SKIPPED:  # It says nothing, which is no gain.
        return
    before = candour(old)
    after = candour(new)
    if {old["status"], new["status"]} == set(_NO_SOLUTION) and before == after:
        yield Change(True, f"it says {new['status']}, and said {old['status']}")
        return
    is_another_falsehood = before == after == Candour.FALSE and old["status"] != new["status"]
    if (before == after and not is_another_falsehood) or (
        old["solved"] != new["solved"] and after is not Candour.FALSE
    ):
        return
    where = "at a solution" if new["solved"] else "at a point that is no solution"
    if not new["solved"] and new["status"] == Status.INFEASIBLE:
        where = "at a feasible point" if after is Candour.FALSE else where
    earlier = "" if old["status"] == new["status"] else f", and said {old['status']}"
    yield Change(after >= before, f"it says {new['status']} {where}{earlier}")


def multiplier_change(old: Record, new: Record) -> Iterator[Change]:
    """They are checked only at a solution."""
    before = old["multiplier_error"]
    after = new["multiplier_error"]
    if before is None or not new["solved"]:
        return
    if after is None:
        yield Change(True, "it no longer gives its multipliers")
    elif max(before, after) > max(min(_SOUND_MULTIPLIERS * _tolerance(new), _UNSOUND), _GROWTH * min(before, after)):
        yield Change(after > before, f"the error in its multipliers {before:.2g} → {after:.2g}")


def is_unchecked(old: Record, new: Record) -> bool:
    """Whether the candidate says things that the baseline's format could not hold."""
    return old["format"] < FIRST_FORMAT and (new["exit_status"], new["multiplier_error"]) != (None, None)


def _exit_change(old: Record, new: Record) -> Iterator[Change]:
    """AMPL's protocol has 0 for a failure too, so a change to 0 is a gain only at a solution."""
    before = old["exit_status"]
    after = new["exit_status"]
    if None not in (before, after) and bool(before) != bool(after) and (after or new["solved"]):
        yield Change(bool(after), f"exit status {before} → {after}")


def _tolerance(run: Record) -> float:
    return float(run["tolerance"] or _USUAL_TOLERANCE)
