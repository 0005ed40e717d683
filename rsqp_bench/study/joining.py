"""Writing one result folder from several."""

import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from rsqp_bench.errors import InputError
from rsqp_bench.files.folder import replace_file
from rsqp_bench.records import (
    DETAILS,
    FORMAT,
    MANIFEST,
    RUNS,
    Record,
    detail_lines,
    read_manifest,
    to_line,
)
from rsqp_bench.study.inputs import Inputs
from rsqp_bench.study.uses import USES, Uses


def may_replace(out: Path) -> bool:
    """Whether the folder has no runs, or only copies that were joined there earlier."""
    return not (out / RUNS).exists() or "joined_from" in read_manifest(out)


def write_shards(folders: Sequence[Path], records: Sequence[Record], out: Path) -> None:
    """The folder that the whole study would have made. The caller holds its lock."""
    manifest = read_manifest(folders[0])
    homes = [_home(folder) for folder in folders]
    inputs = Inputs.of_stored(manifest["inputs"], homes[0])
    whole = {key: value for key, value in manifest.items() if key != "shard"} | {"inputs": inputs.stored(out)}
    if states := [state for folder in folders if (state := read_manifest(folder).get("git"))]:
        whole["git"] = states[0] | {"clean": all(state["clean"] for state in states)}
    (out / USES).unlink(missing_ok=True)
    uses = Uses(out)
    lines = []
    for folder, home in zip(folders, homes, strict=True):
        own = Uses(folder, home)
        lines += [uses.lines(key, own.of([key])) for key in own.keys]
    if lines:
        replace_file(out / USES, b"".join(lines))
    _write(folders, records, whole, out)


def write_union(folders: Sequence[Path], records: Sequence[Record], manifest: Mapping[str, Any], out: Path) -> None:
    """Of different studies. No one study file stands behind it."""
    (out / USES).unlink(missing_ok=True)
    _write(folders, records, {"format": FORMAT, **manifest}, out)


def _write(folders: Sequence[Path], records: Sequence[Record], manifest: Mapping[str, Any], out: Path) -> None:
    """The runs come last, so that a folder which has them is whole."""
    keys = {record["key"] for record in records}
    details = {key: line for folder in folders for key, line in detail_lines(folder, keys) if line.endswith(b"\n")}
    (out / RUNS).unlink(missing_ok=True)
    joined = {**manifest, "joined_from": [folder.resolve().name for folder in folders]}
    replace_file(out / MANIFEST, json.dumps(joined, indent=1).encode() + b"\n")
    replace_file(out / DETAILS, b"".join(details.values()))
    replace_file(out / RUNS, b"".join(map(to_line, records)))


def _home(folder: Path) -> Path:
    """Where the shard's paths start. CI often unpacks it elsewhere in the checkout than where it was written."""
    manifest = read_manifest(folder)
    if "inputs" not in manifest:
        raise InputError(f"{folder / MANIFEST} does not say which files it came from")
    places = [folder.resolve(), Path(os.path.normpath(Path.cwd() / manifest["shard"]["folder"]))]
    return next((place for place in places if Inputs.of_stored(manifest["inputs"], place).study.is_file()), places[0])
