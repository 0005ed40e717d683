"""The keys of a study file, with their types, ranges and defaults."""

import math
import re
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, Field, model_validator

from rsqp_bench.errors import InputError, inside
from rsqp_bench.files.validation import STRICT, validate
from rsqp_bench.records import known_metric

MAX_RUNS = 1_000_000
MAX_SOLVERS = 2_000
_BUSIEST = 10.0
"""A busy machine may take so many times a run's CPU time on the wall clock."""

_UNITS = {"": 2**20, "b": 1} | {
    prefix + suffix: base**power
    for power, prefix in enumerate("kmgt", 1)
    for suffix, base in (("b", 1000), ("ib", 1024), ("", 1024))
}


def _bytes(value: Any) -> int | None:
    if value is None:
        return None
    match = re.fullmatch(r"(\d+\.?\d*(?:e\+?\d{1,2})?)\s*([a-z]*)", str(value).strip().lower())
    if match is None or match[2] not in _UNITS:
        raise ValueError("it should be a size such as 500 MB or 2 GiB; a bare number is in MiB")
    size = int(float(match[1]) * _UNITS[match[2]])
    if not 100e6 <= size <= 2**46:
        raise ValueError("it should be from 100 MB, which Python itself needs, to 64 TiB; a bare number is in MiB")
    return size


def _tolerances(value: Any) -> Any:
    values = value if isinstance(value, list) else [value]
    if not values or not all(isinstance(each, float) and 0 < each < 1 for each in values):
        raise ValueError("it should be a finite number greater than 0 and less than 1, or a list of such numbers")
    if len(set(values)) < len(values):
        raise ValueError("it lists a value twice")
    return values if len(values) > 1 else values[0]


Text = Annotated[str, Field(min_length=1)]
Positive = Annotated[float, Field(gt=0)]
Size = Annotated[int, Field(ge=0)]


class _Strict(BaseModel):
    model_config = STRICT


class Limits(_Strict):
    """What one run may use."""

    iterations: Annotated[int, Field(ge=1)] = 1000
    seconds: Positive = 60.0
    load_seconds: Positive = 600.0
    memory: Annotated[int | None, BeforeValidator(_bytes)] = None
    cpu_seconds: Positive | None = None

    @model_validator(mode="after")
    def _with_patient_wall_clock(self) -> "Limits":
        """Beside a limit on CPU time, that on the wall clock is only there for a run that hangs."""
        if self.cpu_seconds is not None and "seconds" not in self.model_fields_set:
            vars(self)["seconds"] = max(self.seconds, _BUSIEST * self.cpu_seconds)
        return self

    @property
    def max_cpu_seconds(self) -> float:
        """Infinite if there is no such limit."""
        return math.inf if self.cpu_seconds is None else self.cpu_seconds


class Starts(_Strict):
    """Start 0 is the problem's own. The others move each xᵢ by up to spread·max(1, |xᵢ|)."""

    count: Annotated[int, Field(ge=1)] = 1
    spread: Annotated[float, Field(ge=0)] = 0.5
    seed: Size = 0


class Tune(_Strict):
    """What `tune` searches. Without `space`, it is every component with its numeric options."""

    extends: Text = "reversed-robust"
    space: dict[str, Any] | None = None
    trials: Annotated[int, Field(ge=1, lt=MAX_SOLVERS)] = 60
    seed: Annotated[int, Field(ge=0, lt=2**32)] = 0
    held_out: Annotated[float, Field(gt=0, lt=1)] = 0.4


class Study(_Strict):
    """A whole study. Its problem and solver entries are checked as they are expanded."""

    name: Text | None = None
    description: str = ""
    problems: Annotated[list[Any], Field(min_length=1)]
    solvers: Annotated[list[Any], Field(min_length=1)] | None = None
    variations: Annotated[list[Any], Field(min_length=1)] = ["original"]
    tune: Tune | None = None
    plugins: list[Text] = []
    folder: Text = "."
    source: Text | None = None
    tolerance: Annotated[float | list[float], BeforeValidator(_tolerances)] = 1e-6
    limits: Limits = Limits()
    starts: Starts = Starts()
    replicas: Size = 0
    focus: Text | None = None
    same_minimum: bool = False
    references: Text | None = None
    require_minimum: bool = False
    metric: Annotated[str, AfterValidator(known_metric)] | None = None
    derivative_weight: Annotated[float, Field(ge=0)] = 1.0
    repeats: Annotated[int, Field(ge=1, le=1000)] = 1

    @property
    def tolerances(self) -> list[float]:
        """`tolerance`, also when there is only one."""
        return listed("tolerance", self.tolerance)

    @property
    def runs_of_a_pair(self) -> int:
        """How many runs one solver makes on one problem."""
        return self.starts.count * (1 + self.replicas) * len(self.tolerances)


class NamedProblem(_Strict):
    """A problem from a source."""

    name: Text
    params: dict[str, Any] = {}
    source: Text | None = None
    family: Text | None = None
    tags: list[Text] = []


class ClosedLoop(_Strict):
    """A sequence in which a function of the model's file gives each step's parameters from the last result."""

    first: Any
    next: Text
    steps: Annotated[int, Field(ge=1, le=MAX_RUNS)]


class ModelFile(_Strict):
    """A function in a file, which returns a `Problem`."""

    file: Text
    function: Text = "build"
    name: Text | None = None
    params: dict[str, Any] = {}
    data: list[Text] = []
    sequence: Text | Annotated[list[Any], Field(min_length=1)] | dict[str, Any] | None = None
    family: Text | None = None
    tags: list[Text] = []


class ProblemSet(_Strict):
    """A set, with filters on its problems' default sizes, and parameters that all of them have."""

    set: Text
    params: dict[str, Any] = {}
    source: Text | None = None
    family: Text | None = None
    tags: list[Text] = []
    exclude: list[Text] = []
    min_n: Size = 0
    max_n: Size | None = None
    min_m: Size = 0
    max_m: Size | None = None
    min_dof: Size = 0
    max_dof: Size | None = None


def read_study(data: Any) -> Study:
    """Validate the data of a study file."""
    if isinstance(data, dict):
        # The nested parts go first, so that an unknown key in one is answered with the nearest of its own.
        for key, model in (("limits", Limits), ("starts", Starts), ("tune", Tune)):
            if key in data:
                with inside(key):
                    validate(model, data[key], key)
    return validate(Study, data, "a study")


def listed(key: str, value: Any) -> list[Any]:
    """The values of a key that may give one or a list of them."""
    if value == []:
        raise InputError(f"the selection is empty: {key} lists no value", (key,))
    return value if isinstance(value, list) else [value]
