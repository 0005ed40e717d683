"""The study file of an archive, whose paths all stay inside it."""

import os
from collections.abc import Container, Iterator
from pathlib import Path
from typing import Any

import yaml

from rsqp_bench.files.documents import as_number
from rsqp_bench.study.instances import matching_files


class _Dumper(yaml.SafeDumper):
    """YAML 1.1 would leave the text 1e3 bare, and our reader would take it for a number."""


_Dumper.add_representer(
    str,
    lambda dumper, text: dumper.represent_scalar(
        "tag:yaml.org,2002:str", text, None if as_number(text) is None else "'"
    ),
)


def as_yaml(data: Any) -> bytes:
    """Text that reads back as the same data."""
    return yaml.dump(data, Dumper=_Dumper, sort_keys=False, allow_unicode=True).encode()


def relocated(data: dict[str, Any], start: Path, held: Container[Path]) -> dict[str, Any]:
    """The study with each path leading from `start` to the file that is held, past any link."""

    def path_to(text: str) -> str:
        given = start / os.path.expanduser(text)  # noqa: PTH111  It leaves an unknown user as it is.
        for path in (Path(os.path.normpath(given)), given.resolve()):
            if path in held:
                return os.path.relpath(path, start)
        return text

    def solvers(value: Any, key: str = "") -> Any:
        if isinstance(value, dict):
            return {name: solvers(item, name) for name, item in value.items()}
        if isinstance(value, list):
            return [solvers(item, key) for item in value]
        if (
            not isinstance(value, str)
            or key in ("name", "description")
            or (key == "executable" and os.sep not in value)
        ):
            return value
        moved = path_to(value)
        return f".{os.sep}{moved}" if key == "executable" and os.sep not in moved else moved

    def problems(entry: Any) -> Iterator[Any]:
        if isinstance(entry, str) and entry.lower().endswith(".nl"):
            entry = {"file": entry}
        if not (isinstance(entry, dict) and "file" in entry):
            yield entry
            return
        files = [file for file in matching_files(entry["file"], start) if (start / file).resolve() in held]
        yield from (entry | {"file": os.path.relpath((start / file).resolve(), start)} for file in files)

    references = {"references": path_to(data["references"])} if data.get("references") else {}
    return data | {
        **references,
        "problems": [moved for entry in data["problems"] for moved in problems(entry)],
        "solvers": solvers(data["solvers"]),
        "plugins": [os.path.relpath((start / file).resolve(), start) for file in data.get("plugins", [])],
    }
