"""Writing one result folder from several."""

import json
import os
from collections.abc import Iterator, Mapping, Sequence
from itertools import compress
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
    id_of,
    load_results,
    read_manifest,
    to_line,
)
from rsqp_bench.study.inputs import Inputs, file_digest
from rsqp_bench.study.uses import USES, Uses
from rsqp_bench.study.watch import INSTALLED

_COMPILED = (".so", ".dylib", ".pyc")


def may_replace(out: Path, name: str = "", records: Sequence[Record] = ()) -> bool:
    """Whether the folder can take these runs of the study `name` and lose nothing.

    The folders of a union are kept, but shards are thrown away. So what they made gives way only to a repeat of itself.
    """
    if not (out / RUNS).exists():
        return True
    manifest = read_manifest(out)
    if "joined_from" not in manifest or "inputs" not in manifest:
        return "joined_from" in manifest
    old, new = ({(id_of(run), run["tolerance"]) for run in runs} for runs in (load_results(out), records))
    return manifest["study"]["name"] == name and old <= new


def write_shards(folders: Sequence[Path], records: Sequence[Record], out: Path) -> None:
    """The folder that the whole study would have made. The caller holds its lock."""
    manifest = read_manifest(folders[0])
    home = _study_folder(folders)
    inputs = _inputs(manifest)
    digests = {_moved(path, inputs, home): digest for path, digest in inputs.digests.items()}
    inputs = Inputs(home / inputs.study.name, inputs.data, digests)
    whole = {key: value for key, value in manifest.items() if key != "shard"} | {"inputs": inputs.stored(out)}
    whole["finished"] = True
    whole["study"] = manifest["study"] | {"solvers": _with_moved_paths(manifest["study"]["solvers"], manifest, home)}
    if states := [state for folder in folders if (state := read_manifest(folder).get("git"))]:
        whole["git"] = states[0] | {"clean": all(state["clean"] for state in states)}
    read = {folder: dict(_files_read(folder, home)) for folder in folders}
    _check_same_files(read)
    (out / USES).unlink(missing_ok=True)
    uses = Uses(out)
    lines = [uses.lines(key, files) for runs in read.values() for key, files in runs.items()]
    if lines:
        replace_file(out / USES, b"".join(lines))
    _write(folders, records, whole, out)


def _files_read(shard: Path, home: Path) -> Iterator[tuple[str, dict[str, str]]]:
    """Each run's key, and the digests of the files that it read, by their present places."""
    stored = read_manifest(shard)
    before = _inputs(stored)
    own = Uses(shard, Path(stored["shard"]["written_to"]))
    for key in own.keys:
        files = own.of([key])
        places = (name if name.startswith(INSTALLED) else str(_moved(Path(name), before, home)) for name in files)
        yield key, dict(zip(places, files.values(), strict=True))


def _check_same_files(read: Mapping[Path, Mapping[str, Mapping[str, str]]]) -> None:
    """What is installed or compiled may differ between machines."""
    first: dict[str, tuple[Path, str]] = {}
    for shard, runs in read.items():
        for name, digest in (pair for files in runs.values() for pair in files.items()):
            other, expected = first.setdefault(name, (shard, digest))
            if other != shard and digest != expected and not (name.startswith(INSTALLED) or name.endswith(_COMPILED)):
                raise InputError(
                    f"{shard} comes from another study than {other}: they read different versions of {name}"
                )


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


def _inputs(manifest: Mapping[str, Any]) -> Inputs:
    """Where they were on the machine that ran this shard."""
    return Inputs.of_stored(manifest["inputs"], Path(manifest["shard"]["written_to"]))


def _study_folder(folders: Sequence[Path]) -> Path:
    """Where the study is now. Shards are often unpacked elsewhere, in a checkout that is elsewhere too."""
    manifests = list(map(read_manifest, folders))
    studies = [
        *(Path.cwd() / os.path.relpath(_inputs(each).study, each["shard"]["written_from"]) for each in manifests),
        *(Inputs.read(folder).study for folder in folders),
        *(_inputs(each).study for each in manifests),
    ]
    first = _inputs(manifests[0])
    is_same = [study.is_file() and file_digest(study) == first.digests.get(first.study) for study in studies]
    return Path(os.path.normpath(next(compress(studies, is_same), studies[0]).parent))


def _moved(path: Path, inputs: Inputs, home: Path) -> Path:
    """A file keeps its place beside the study, unless it is not there and is still where it was."""
    moved = Path(os.path.normpath(home / os.path.relpath(path, inputs.study.parent)))
    return path if path.exists() and not moved.exists() else moved


def _with_moved_paths(settings: Any, manifest: Mapping[str, Any], home: Path) -> Any:
    """A solver's settings name its program and its files by their places on the shard's machine."""
    if isinstance(settings, dict):
        return {key: _with_moved_paths(value, manifest, home) for key, value in settings.items()}
    inputs = _inputs(manifest)
    is_input = isinstance(settings, str) and Path(settings) in inputs.digests
    return str(_moved(Path(settings), inputs, home)) if is_input else settings
