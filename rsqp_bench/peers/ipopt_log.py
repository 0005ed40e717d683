"""What can be read from the log of IPOPT, or of a program that prints one in the same form."""

import re

_BANNER = re.compile(r"^This is \w+ version ([^\s,]+), running with linear solver (.+?)\.?$", re.MULTILINE)
_REFUSAL = re.compile(
    r'OPTION_INVALID|DYNAMIC_LIBRARY_FAILURE|Unknown keyword "|EXIT: Invalid option|EXIT: Library loading failure'
)
_CAUSE = re.compile(r'Exception message: (.+)|(Unknown keyword .+|Setting: ".+|Tried to set Option.+)')
_ITERATIONS = re.compile(r"^Number of Iterations\.*: *(\d{1,10})\b|^(\d{1,10}) iterations", re.MULTILINE)
_FUNCTIONS = {
    "value_evaluations": "objective function|(?:in)?equality constraint",
    "derivative_evaluations": "objective gradient|(?:in)?equality constraint Jacobian",
    "hessian_evaluations": "Lagrangian Hessian",
}


def banner(log: str) -> tuple[str | None, str | None]:
    """The version and the linear solver."""
    found = _BANNER.search(log)
    return (found[1], found[2].replace("mumps", "MUMPS")) if found else (None, None)


def refusal(log: str) -> str:
    """Why the solver would not start with its options; empty if it did."""
    if not _REFUSAL.search(log) or _ITERATIONS.search(log):
        return ""
    cause = _CAUSE.search(log)
    return " ".join((cause[1] or cause[2]).split()) if cause else "an option is invalid"


def iterations(log: str) -> int | None:
    """The last count that was printed."""
    counts = [int(first or second) for first, second in _ITERATIONS.findall(log)]
    return counts[-1] if counts else None


def evaluations(log: str) -> dict[str, int]:
    """By the keys of a record. f and c are counted apart, but mostly at the same points, so the larger count stands."""
    summary = log.rpartition("Number of Iterations")[2]
    found = {
        key: re.findall(rf"^Number of (?:{functions}) evaluations *= *(\d{{1,10}})\b", summary, re.MULTILINE)
        for key, functions in _FUNCTIONS.items()
    }
    return {key: max(map(int, counts)) for key, counts in found.items() if counts}
