"""The stored format: what a run's record holds, and how a result folder is read."""

import json
import math
from collections import Counter
from collections.abc import Container, Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from rsqp_bench.errors import InputError, unknown
from rsqp_bench.status import NOT_STARTED, PAST_A_LIMIT, Status

FORMAT = 6
"""Each format adds keys to the last. Older records get the defaults below and keep their own `format`."""
TEST = 5
"""The version of the common test. A record without the key `test` passed the test of its format's number."""
RUNS = "runs.jsonl"
DETAILS = "details.jsonl"
MANIFEST = "manifest.json"
COUNTS = ("iterations", "value_evaluations", "derivative_evaluations", "factorizations")
_SIGNS_OF_WORK = ("iterations", "value_evaluations", "derivative_evaluations")
METRICS = (*COUNTS, "seconds")
MODEL_COUNTS = ("linear_solves", "simulations")
"""The first is known only for a simulator, and the second only for a black box."""
TIMES = ("seconds", "cpu_seconds")
ALL_METRICS = (*METRICS, "cpu_seconds", "evaluations", *MODEL_COUNTS)
"""`evaluations` is not stored: it is the values plus a weight times the derivatives."""
DEFAULT_METRIC = "derivative_evaluations"
_METRIC_SYNONYMS = {
    **dict.fromkeys(("time", "runtime", "wall", "speed"), "seconds"),
    **dict.fromkeys(("cpu", "cpu_time"), "cpu_seconds"),
    **dict.fromkeys(("gradients", "derivatives", "njev", "linearizations"), "derivative_evaluations"),
    **dict.fromkeys(("values", "nfev"), "value_evaluations"),
    "solves": "linear_solves",
}
MEASURES = ("objective", "infeasibility", "stationarity")
JUDGE_COSTS = ("judge_value_evaluations", "judge_derivative_evaluations", "judge_linear_solves", "judge_seconds")

BLANK: dict[str, Any] = {
    "format": FORMAT,
    "problem": None,
    "solver": None,
    "start": 0,
    "replica": 0,
    "n": None,
    "m": None,
    "status": None,
    "message": "",
    "solved": False,
    **dict.fromkeys((*MEASURES, *METRICS)),
    **dict.fromkeys(("tolerance", "linear", "model_name", "signature", "rates", "key")),
    "caveats": None,
    **dict.fromkeys(("stationarity_limit", "family", "variation", "fingerprint", "inequalities", "bounded")),
    "maximise": False,
    "test": TEST,
    "reason": "",
    "hessian_evaluations": 0,
    **dict.fromkeys(("require_minimum", "refused_at")),
    **dict.fromkeys((*MODEL_COUNTS, "failed_evaluations", "accuracy", "step")),
    **dict.fromkeys(JUDGE_COSTS),
    **dict.fromkeys(("cpu_seconds", "restarts", "own_test", "multiplier_error", "exit_status", "signature_noise")),
    "abandoned_warm_start": False,
    "loop_steps": None,
    "loop_cost": None,
    "tags": None,
    "entry": None,
}
"""Every key of a record, in its stored order."""

_REQUIRED = {"format": int, "problem": str, "solver": str, "start": int, "status": str, "solved": bool}
_OPTIONAL: dict[str, Any] = {
    "caveats": list,
    "family": str,
    "variation": str,
    "fingerprint": list,
    "reason": str,
    "signature_noise": list,
    "tags": list,
    "entry": str,
}
_NUMBERS = (
    "n",
    "m",
    *MEASURES,
    *METRICS,
    "stationarity_limit",
    "inequalities",
    "bounded",
    "test",
    "refused_at",
    "hessian_evaluations",
    *MODEL_COUNTS,
    "failed_evaluations",
    "accuracy",
    "step",
    *JUDGE_COSTS,
    "cpu_seconds",
    "restarts",
    "own_test",
    "multiplier_error",
    "exit_status",
    "loop_steps",
    "loop_cost",
)


def default_metric(records: Iterable["Record"]) -> str:
    """Simulations, if every run that counted anything was on a black box, and seconds if on a simulator.

    A simulator's work is in linearizations, solves and residuals, and a method can trade one for many of another.
    """
    counted = [record for record in records if record["value_evaluations"]]
    for key, metric in ("simulations", "simulations"), ("linear_solves", "seconds"):
        if counted and all(record[key] is not None for record in counted):
            return metric
    return DEFAULT_METRIC


def known_metric(name: str) -> str:
    """The name, if it is a metric's."""
    if name not in ALL_METRICS:
        raise unknown("metric", name, ALL_METRICS, synonyms=_METRIC_SYNONYMS)
    return name


class Record(dict[str, Any]):
    """One run, as `record["solved"]` or `record.solved`."""

    def __getattr__(self, key: str) -> Any:
        try:
            return self[key]
        except KeyError:
            raise AttributeError(key) from None


RunId = tuple[str, str, int]
_Key = TypeVar("_Key")


def as_cases(records: Iterable[Record]) -> list[Record]:
    """The runs, with each step of a sequence as a problem of its own, such as `reactor#3`. Those gain `is_case`."""
    return [
        run
        if run["step"] is None or "is_case" in run
        else Record(run | {"problem": f"{run['problem']}#{run['step']}", "is_case": True})
        for run in records
    ]


def sequence_of(step: str) -> str:
    """The name from which `as_cases` made this one."""
    return step.rpartition("#")[0]


def id_of(record: Record) -> RunId:
    """Problem, solver name and start: what pairs a run with its like in another folder."""
    return record["problem"], record["solver"], record["start"]


def distinct_names(names: Mapping[_Key, str], labels: Mapping[_Key, str]) -> dict[_Key, str]:
    """Where models have given themselves one name, each gains the label that its study gave it."""
    uses = Counter(names.values())
    return {
        key: f"{name}@{labels[key]}" if uses[name] > 1 and name != labels[key] else name for key, name in names.items()
    }


def names_by_entry(cases: Iterable[Record]) -> dict[tuple[str, Any], str]:
    """Each problem's name, by the study's own name for it and its step."""
    return {(run["entry"], run["step"]): run["problem"] for run in cases if run["entry"]}


def under_earlier_names(cases: list[Record], earlier: Mapping[tuple[str, Any], str]) -> list[Record]:
    """A model's name changes when a namesake joins its study, or when it first loads. Its entry does not."""
    known = set(earlier.values())
    present = {run["problem"] for run in cases}
    names = {
        name: earlier[entry]
        for entry, name in names_by_entry(cases).items()
        if entry in earlier and name not in known and earlier[entry] not in present
    }
    return [Record(run | {"problem": names[run["problem"]]}) if run["problem"] in names else run for run in cases]


def slot_of(key: str, solver: str) -> str:
    """What a shard's manifest calls a run. Two solvers with the same settings have the same keys."""
    return f"{key} {solver}"


class NewerFormatError(InputError):
    """Results were written by a later version."""


def to_line(data: Any) -> bytes:
    """One line of strict JSON, in which whatever is not finite is null."""
    return json.dumps(_strict(data), allow_nan=False, separators=(",", ":")).encode() + b"\n"


def _strict(value: Any) -> Any:
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return value


def parse_record(line: bytes, origin: str) -> Record:
    """Read one line; `origin` names it in errors."""
    try:
        data = json.loads(line, parse_constant=lambda _: None)
    except ValueError as error:
        raise InputError(f"{origin}: not valid JSON; run the study again to repair it") from error
    if not isinstance(data, dict):
        raise InputError(f"{origin}: not a run")
    _check_format(data, origin)
    faults = [key for key, kind in _REQUIRED.items() if type(data.get(key)) is not kind]
    faults += [key for key in _NUMBERS if not isinstance(data.get(key), float | int | None)]
    faults += [key for key, kind in _OPTIONAL.items() if not isinstance(data.get(key), kind | None)]
    if faults:
        raise InputError(f"{origin}: not a run; {faults[0]!r} is missing or of the wrong type")
    return Record(BLANK | {"test": data["format"]} | data)


def load_results(folder: str | Path) -> list[Record]:
    """Every run in a result folder. A last line that an interruption cut short is left out."""
    path = Path(folder) / RUNS
    read_manifest(Path(folder))
    if not path.is_file():
        raise InputError(f"{folder} is not a result folder: it has no {RUNS}")
    records = []
    for number, line in numbered_lines(path):
        try:
            records.append(parse_record(line, f"{path}:{number}"))
        except InputError as error:
            if line.endswith(b"\n") or isinstance(error, NewerFormatError):
                raise
    return records


def numbered_lines(path: Path) -> Iterator[tuple[int, bytes]]:
    """The lines of a file that are not blank; none if there is no such file."""
    if path.is_file():
        with path.open("rb") as file:
            yield from ((number, line) for number, line in enumerate(file, 1) if line.strip())


def load_details(folder: str | Path, records: Iterable[Record]) -> dict[str, dict[str, Any]]:
    """By `key`: these runs' final point `x`, their `trace` (a list for each column), and any program's `log`."""
    details = {}
    for key, line in detail_lines(Path(folder), {record["key"] for record in records}):
        with suppress(ValueError):  # Cut short by an interruption.
            details[key] = json.loads(line)
    return details


def detail_lines(folder: Path, keys: Container[str]) -> Iterator[tuple[str, bytes]]:
    """The lines of these runs. The key comes first in its line, so no trace is parsed."""
    for _, line in numbered_lines(folder / DETAILS):
        key = line[:100].removeprefix(b'{"key":"').partition(b'"')[0].decode(errors="replace")
        if key in keys:
            yield key, line


def read_manifest(folder: Path) -> dict[str, Any]:
    """The folder's manifest, or an empty one."""
    path = folder / MANIFEST
    if not path.is_file():
        return {}
    try:
        manifest = json.loads(path.read_bytes())
    except ValueError:
        manifest = None
    if not isinstance(manifest, dict) or "format" not in manifest:
        raise InputError(f"{path} is not a manifest of rsqp-bench; move it away, or use another folder")
    _check_format(manifest, str(path))
    return manifest


def _check_format(data: dict[str, Any], origin: str) -> None:
    found = data.get("format")
    if isinstance(found, int) and found > FORMAT:
        raise NewerFormatError(
            f"{origin} is in format {found}, newer than the format {FORMAT} that this version reads; upgrade rsqp-bench"
        )


def has_started(record: Record) -> bool:
    """Whether the solver had a chance: it was not skipped, and no error came before any work that it reported."""
    has_worked = record["status"] == Status.ERROR and any(record[key] for key in _SIGNS_OF_WORK)
    return has_worked or record["status"] not in NOT_STARTED


def failure(record: Record) -> str:
    """Why a run is not solved: its status, unless that is a convergence which the harness did not confirm."""
    if "saddle" in (record["caveats"] or ()):
        return "saddle"
    if record["status"] == "converged" and record["reason"] == PAST_A_LIMIT:
        return "iteration_limit"
    return "not confirmed" if record["status"] == "converged" else str(record["status"])


def same_settings(first: Any, second: Any) -> bool:
    """Of a solver in two manifests. A slot or an option that only one has was added by a later release."""
    if not (isinstance(first, dict) and isinstance(second, dict)):
        return bool(first == second)
    shared = [(first[slot], second[slot]) for slot in first.keys() & second.keys()]
    return bool(shared) and all(one[key] == other[key] for one, other in shared for key in one.keys() & other.keys())
