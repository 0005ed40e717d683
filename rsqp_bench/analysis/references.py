"""The best known values of problems: from a user's file, or those that the built-in sets carry."""

import csv
import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from itertools import takewhile
from pathlib import Path
from typing import Any, NamedTuple

from rsqp_bench.errors import InputError

_BUILT_IN = Path(__file__).with_name("best_known.csv")
_BUILT_IN_SOURCES = ("s2mpj", "pycutest", "models", "simulators", "fits")
_WITHOUT_VALUE = ("=inf=", "=unbd=", "=unkn=", "=feas=")
_NAME_COLUMNS = ("problem", "name", "instance")
_VALUE_COLUMNS = ("best", "objective", "value", "primalbound")
_TRUTH = {"": False, "0": False, "no": False, "false": False, "1": True, "yes": True, "true": True}


class Reference(NamedTuple):
    """In the model's own sense."""

    value: float | None = None
    """The best that is known."""
    bound: float | None = None
    """No feasible point is better. It equals the value where that is a proven optimum."""


References = dict[str, Reference]
_Entry = tuple[str, dict[str, float]]


def read_references(path: Path) -> References:
    """From a `.solu` file, or else from a CSV file."""
    try:
        lines = path.read_text(encoding="utf-8-sig").splitlines()
    except (OSError, UnicodeDecodeError) as error:
        raise InputError(f"cannot read the references {path}: {getattr(error, 'strerror', error)}") from error
    is_solu = path.suffix.lower() == ".solu" or any(line.startswith("=") for line in lines)
    known: dict[str, dict[str, float]] = {}
    for name, fields in (_from_solu if is_solu else _from_csv)(lines, path):
        own = known.setdefault(name.removesuffix(".nl"), {})
        if any(own.setdefault(key, value) != value for key, value in fields.items()):
            raise InputError(f"{path} gives {name} two different values")
    if not known:
        raise InputError(f"{path} has no values")
    return {name: Reference(**fields) for name, fields in known.items()}


def _from_solu(lines: Sequence[str], path: Path) -> Iterator[_Entry]:
    keys = {"=opt=": ("value", "bound"), "=best=": ("value",), "=bestdual=": ("bound",)}
    for number, line in enumerate(lines, 1):
        words = line.split()
        if not words or words[0] in _WITHOUT_VALUE or words[0].startswith("#"):
            continue
        if words[0] not in keys or len(words) < 3:
            raise InputError(f"{path}:{number}: a line must be =opt=, =best= or =bestdual=, a name and a value")
        if math.isfinite(value := _number(words[2], path, number)):
            yield words[1], dict.fromkeys(keys[words[0]], value)


def _from_csv(lines: Sequence[str], path: Path) -> Iterator[_Entry]:
    comments = len(list(takewhile(lambda line: line.startswith("#"), lines)))
    header = "".join(lines[comments : comments + 1])
    delimiter = max(",;\t", key=header.count)
    reader = csv.DictReader(lines[comments:], restval="", skipinitialspace=True, delimiter=delimiter)
    columns = {column.strip().lower(): column for column in reader.fieldnames or ()}
    name, value = (
        next((columns[key] for key in keys if key in columns), None) for keys in (_NAME_COLUMNS, _VALUE_COLUMNS)
    )
    if name is None or value is None:
        raise InputError(f"{path} needs a first line that names the columns problem and best, and perhaps proven")
    for row in reader:
        number = comments + reader.line_num
        if None in row:
            raise InputError(f"{path}:{number}: this line has more fields than the first has names")
        proven = row[columns["proven"]].strip().lower() if "proven" in columns else ""
        if proven not in _TRUTH:
            raise InputError(f"{path}:{number}: proven must be yes or no, not {proven!r}")
        if row[value].strip() and math.isfinite(best := _number(row[value], path, number)):
            yield row[name].strip(), dict.fromkeys(("value", "bound") if _TRUTH[proven] else ("value",), best)


def _number(text: str, path: Path, line: int) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{path}:{line}: {text!r} is not a number") from None


def of_studies(studies: Sequence[Mapping[str, Any]]) -> References:
    """The values that these manifests stored, and for other built-in problems our own."""
    problems = (problem for study in studies for problem in study.get("problems", []))
    names = [problem["name"] for problem in problems if problem.get("source") in _BUILT_IN_SOURCES]
    found = {name: _built_in()[name] for name in names if name in _built_in()}
    for study in reversed(studies):
        found = overridden(found, {name: Reference(*stored) for name, stored in study.get("best_known", {}).items()})
    return found


def overridden(earlier: Mapping[str, Reference], later: Mapping[str, Reference]) -> References:
    """A later entry that has only a bound leaves the earlier value."""
    kept = {name: earlier[name].value for name in later if name in earlier and later[name].value is None}
    return {**earlier, **later} | {name: later[name]._replace(value=value) for name, value in kept.items()}


@cache
def _built_in() -> References:
    return read_references(_BUILT_IN)
