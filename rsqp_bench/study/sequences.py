"""A model that is solved again and again, each time with other parameters."""

from collections.abc import Iterable, Mapping
from typing import Any

from rsqp_bench.arrays import finite
from rsqp_bench.errors import InputError
from rsqp_bench.problems.labels import Labelled, labels_of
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
            rows = _rows(found() if callable(found) else found)
            # A generator may change one array again and again, so each step is copied as it comes.
            steps = tuple(plain_parameters(row, step) for step, row in zip(range(MAX_RUNS + 1), rows, strict=False))
        except (Exception, SystemExit) as error:
            raise InputError(f"{given} in {script.path.name} failed: {describe(error)}") from error
        finally:
            if script not in others:
                script.unload(keep=others)
        if not steps:
            raise InputError("the sequence is empty")
        return steps
    return tuple(plain_parameters(row, step) for step, row in enumerate(given or ()))


def _rows(steps: Any) -> Iterable[Any]:
    """A table's columns are parameters: by name if it has named them, and otherwise in order."""
    if hasattr(steps, "columns") and hasattr(steps, "to_numpy"):
        is_named = all(isinstance(label, str) for label in steps.columns)
        return (dict(zip(steps.columns, row, strict=True)) if is_named else row for row in steps.to_numpy())
    if isinstance(steps, Mapping | str | set):
        raise InputError(f"it must give the steps in order, as a list or a table does, not a {type(steps).__name__}")
    rows: Iterable[Any] = iter(steps)
    return rows


def plain_parameters(row: Any, step: int) -> Any:
    """Numbers in nested lists, or a mapping of those. A matrix keeps its shape, and a table's row its labels."""
    if isinstance(row, Mapping):
        # A symbol or a `Param` prints as its name.
        return {str(name): _plain_numbers(value, step) for name, value in row.items()}
    return _plain_numbers(row, step)


def _plain_numbers(given: Any, step: int) -> Any:
    if not finite(numbers := real(given, f"step {step} of the sequence")):
        raise InputError(f"step {step} of the sequence must be finite numbers, not {given!r:.60}")
    labels = labels_of(given)
    return numbers.tolist() if labels is None else Labelled(numbers.tolist(), labels)
