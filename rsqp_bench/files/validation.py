"""Strict validation through pydantic, with errors in the user's terms."""

import math
from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from rsqp_bench.errors import InputError, unknown
from rsqp_bench.files.documents import as_number

STRICT = ConfigDict(strict=True, extra="forbid", frozen=True, allow_inf_nan=False, protected_namespaces=())

_M = TypeVar("_M", bound=BaseModel)


def validate(model: type[_M], data: Any, what: str, key_kind: str = "key") -> _M:
    """`data` as `model`, or an `InputError` about its first fault."""
    if not isinstance(data, Mapping):
        raise InputError(f"{what} must be a mapping of keys to values, not {data!r:.60}")
    for key in data:
        if key not in model.model_fields:
            raise unknown(key_kind, key, model.model_fields, (key,))
    try:
        return model.model_validate(dict(data))
    except ValidationError as error:
        fault = error.errors()[0]
        if (meant := _meant(fault["type"], fault["input"])) is not None:
            return validate(model, _replaced(data, fault["loc"], meant), what, key_kind)
        key = fault["loc"][0] if fault["loc"] else what
        if fault["type"] == "missing":
            raise InputError(f"{what} needs the key {key!r}") from error
        reason = fault["msg"].removeprefix("Value error, ").replace("Input should", "it should")
        raise InputError(f"{key} cannot be {fault['input']!r:.60}: {reason}", fault["loc"]) from error


def _meant(fault: str, value: Any) -> int | float | None:
    """Templates quote their numbers, and people write 1e3 for 1000. Neither is ambiguous where a number is due."""
    number = as_number(value.strip()) if isinstance(value, str) else value if isinstance(value, float) else None
    if (
        fault in ("int_type", "literal_error")
        and number is not None
        and math.isfinite(number)
        and number == int(number)
    ):
        return int(number)
    return number if fault == "float_type" and isinstance(value, str) else None


def _replaced(data: Any, where: tuple[str | int, ...], value: Any) -> Any:
    if not where or not isinstance(data, Mapping | list):
        return value
    copy: Any = list(data) if isinstance(data, list) else dict(data)
    copy[where[0]] = _replaced(copy[where[0]], where[1:], value)
    return copy
