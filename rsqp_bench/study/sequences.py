"""A model that is solved again and again, each time with other parameters."""

from collections.abc import Mapping
from typing import Any

from rsqp_bench.arrays import finite
from rsqp_bench.errors import InputError
from rsqp_bench.problems.shapes import real
from rsqp_bench.study.config import MAX_RUNS
from rsqp_bench.study.scripts import Script, describe, loaded_scripts


def steps_of(given: str | list[Any] | None, script: Script) -> tuple[Any, ...]:
    """The parameters of each step, as plain numbers. A name is that of a function in the model's file."""
    if isinstance(given, str):
        others = loaded_scripts()
        try:
            # The plan needs the number of steps, so this is the one part of a model file that no worker runs.
            found = getattr(script.load(), given)
            rows = iter(found() if callable(found) else found)
            given = [row for _, row in zip(range(MAX_RUNS + 1), rows, strict=False)]
        except Exception as error:
            raise InputError(f"{given} in {script.path.name} failed: {describe(error)}") from error
        finally:
            if script not in others:
                script.unload(keep=others)
        if not given:
            raise InputError("the sequence is empty")
    return tuple(_plain(row, step) for step, row in enumerate(given or ()))


def _plain(row: Any, step: int) -> Any:
    if isinstance(row, Mapping):
        return {str(name): _plain(value, step) for name, value in row.items()}
    if not finite(numbers := real(row, f"step {step} of the sequence")):
        raise InputError(f"step {step} of the sequence must be finite numbers, not {row!r:.60}")
    return numbers.ravel("F").tolist()
