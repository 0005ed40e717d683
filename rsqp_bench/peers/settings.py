"""What every peer's own settings have in common."""

import os
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from rsqp_bench.errors import InputError
from rsqp_bench.run.run import Run

UNREACHABLE = 1e-100
"""A peer's own tolerances, which must be positive. They are in the model's units, so any other could stop it early."""
C_INT = 2**31 - 2
Options = dict[str, Any] | None
_OPTION_FILE = re.compile(r"opt.*file|param.*file|param.*read|specs", re.IGNORECASE)
_OUTPUT = re.compile(r"out|log|write", re.IGNORECASE)


def with_files_found(options: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Options with the files that they name as absolute paths. A solver runs elsewhere, and may miss one in silence."""
    found = dict(options)
    for key, value in options.items():
        if isinstance(value, str) and value and not _OUTPUT.search(key):
            path = (folder / Path(value).expanduser()).absolute()
            is_option_file = bool(_OPTION_FILE.search(key))
            if os.path.isfile(path) and (is_option_file or path.suffix):  # noqa: PTH113  It takes overlong names.
                found[key] = str(path)
            elif is_option_file:
                raise InputError(f"the option {key} names the file {path}, which does not exist", ("options", key))
    return found


def files_in(options: Options) -> dict[str, Path]:
    """The input files among options that `with_files_found` gave."""
    paths = {key: Path(value) for key, value in (options or {}).items() if isinstance(value, str)}
    return {
        key: path for key, path in paths.items() if path.is_absolute() and not _OUTPUT.search(key) and path.is_file()
    }


def accepted_spelling(accepts: Callable[[str, Any], bool], name: str, value: Any) -> Any:
    """The form in which a solver takes an option. YAML has booleans where IPOPT has words, and writes 1 for 1.0."""
    spellings = [value]
    if isinstance(value, bool):
        spellings.append("yes" if value else "no")
    elif isinstance(value, int):
        spellings.append(float(value))
    for spelled in spellings:
        if accepts(name, spelled):
            return spelled
    raise ValueError(f"it has no option {name!r} that takes {value!r}")


def own_limit(run: Run) -> int:
    """An iteration limit just past the run's, which fits a C int."""
    return min(run.max_iterations + 2, C_INT)
