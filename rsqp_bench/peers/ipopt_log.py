"""What can be read from the log of IPOPT, or of a program that prints one in the same form."""

import re
from collections import Counter
from itertools import chain

NO_RESTORATION = {"start_with_resto": "no"}
"""For a trial, whose problem has no constraints to restore."""
_BANNER = re.compile(r"^This is \w+ version ([^\s,]+), running with linear solver (.+?)\.?$", re.MULTILINE)
_REFUSAL = re.compile(
    r'OPTION_INVALID|DYNAMIC_LIBRARY_FAILURE|Unknown keyword "|EXIT: Invalid option|EXIT: Library loading failure'
    r"|^pounce: .*\b(?:is refused|not implemented|does not implement)\b",
    re.MULTILINE,
)
_CAUSES = (r"Exception message: (.+)", r'(Unknown keyword .+|Setting: ".+|Tried to set Option.+)', r"pounce: (.+?\.)\s")
_SUMMARY = re.compile(r"^Number of Iterations\.*: *(\d{1,10})\b", re.MULTILINE)
_RESTARTS = re.compile(r"^Number of Restarts\.*: *(\d{1,10})\b", re.MULTILINE)
_FIRST_ANSWER_STANDS = re.compile(r"the reported answer is the base attempt's|keeping the original")
_BREAKDOWN = re.compile(r"Problem in step computation|Error in step computation", re.IGNORECASE)
_FAILED_FACTORS = re.compile(r"^(In \w+SolverInterface.+\n.+)", re.MULTILINE)
_PLAIN_COUNT = re.compile(r"^(\d{1,10}) iterations", re.MULTILINE)
_FUNCTIONS = {
    "value_evaluations": ("objective function", "equality constraint", "inequality constraint"),
    "derivative_evaluations": ("objective gradient", "equality constraint Jacobian", "inequality constraint Jacobian"),
    "hessian_evaluations": ("Lagrangian Hessian",),
}
"""On a problem with no constraints, only the first of each must be printed."""


def banner(log: str) -> tuple[str | None, str | None]:
    """The version and the linear solver."""
    found = _BANNER.search(log)
    return (found[1], found[2].replace("mumps", "MUMPS")) if found else (None, None)


def refusal(log: str) -> str:
    """Why the solver would not start with its options; empty if it did."""
    if not _REFUSAL.search(log) or attempts(log):
        return ""
    cause = next(filter(None, (re.search(pattern, log) for pattern in _CAUSES)), None)
    return " ".join(cause[1].split()) if cause else "an option is invalid"


def trial_fault(log: str) -> str:
    """The same for a problem so easy that only a linear solver which cannot run would fail to give a step."""
    if not _BREAKDOWN.search(log):
        return refusal(log)
    cause = _FAILED_FACTORS.search(log)
    return " ".join(cause[1].split()) if cause else "its linear solver fails on a problem with one variable"


def attempts(log: str) -> int:
    """Each ends with a summary. POUNCE may solve a problem again when it fails."""
    return len(_SUMMARY.findall(log))


def restarts(log: str) -> int | None:
    """Those that `rsqp` states, and the attempts after the first. POUNCE may solve again only to check an answer."""
    if not (count := attempts(log)):
        return None
    further = 0 if _FIRST_ANSWER_STANDS.search(log) else count - 1
    return further + sum(map(int, _RESTARTS.findall(log)))


def iterations(log: str) -> int | None:
    """Of all the attempts. Without a summary, the last line such as "7 iterations" serves."""
    counts = _SUMMARY.findall(log) or _PLAIN_COUNT.findall(log)[-1:]
    return sum(map(int, counts)) if counts else None


def evaluations(log: str, has_constraints: bool = False) -> dict[str, int]:
    """By the keys of a record. f and c are counted apart, but mostly at the same points, so the larger count stands."""
    totals: Counter[str] = Counter()
    for summary in _SUMMARY.split(log)[::2]:
        for key, functions in _FUNCTIONS.items():
            pattern = r"^Number of {} evaluations *= *(\d{{1,10}})\b"
            counts = [re.findall(pattern.format(function), summary, re.MULTILINE) for function in functions]
            if counts[0] and (all(counts) or not has_constraints):
                totals[key] += max(map(int, chain(*counts)))
    return dict(totals)
