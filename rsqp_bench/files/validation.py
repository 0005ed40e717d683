"""Strict validation through pydantic, with errors in the user's terms."""

from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from rsqp_bench.errors import InputError, unknown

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
        key = fault["loc"][0] if fault["loc"] else what
        if fault["type"] == "missing":
            raise InputError(f"{what} needs the key {key!r}") from error
        reason = fault["msg"].removeprefix("Value error, ").replace("Input should", "it should")
        raise InputError(f"{key} cannot be {fault['input']!r:.60}: {reason}", fault["loc"]) from error
