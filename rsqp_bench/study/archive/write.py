"""A result folder together with everything that is needed to run its study again elsewhere."""

import json
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any

import yaml

from rsqp_bench.errors import InputError
from rsqp_bench.files.folder import locked
from rsqp_bench.records import DETAILS, MANIFEST, RUNS, load_results, read_manifest
from rsqp_bench.study.inputs import Inputs, digest_of
from rsqp_bench.study.scripts import imported_names

_README = """# {name}

This folder holds the results of a study, in `runs.jsonl`, and its inputs, under `inputs/`.
The runs used Python {python}. These commands run the study again, and check the new runs against these.

```sh
pip install -r requirements.txt
rsqp-bench run study.yaml --out again
rsqp-bench compare . again
```

`rsqp-bench report .` makes the tables and figures from the stored runs.
"""


def write_archive(folder: Path, out: Path) -> int:
    """The number of files written. Nothing is written unless every input is as it was when the runs were made."""
    load_results(folder)  # Says what is wrong with a folder that holds no results.
    if out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise InputError(f"{out} exists and is not empty; choose another folder")
    with locked(folder):
        manifest, inputs = read_manifest(folder), Inputs.read(folder)
        files = {name: (folder / name).read_bytes() for name in (RUNS, DETAILS) if (folder / name).is_file()}
    if "tuning" in manifest:
        raise InputError(f"{folder} is the result of a search; archive a study that runs its tuned.yaml")
    contents = {path: _unchanged(path, digest) for path, digest in inputs.digests.items()}
    start = (inputs.study.parent / inputs.data.get("folder", ".")).resolve()
    root = Path(os.path.commonpath([start, *(path.parent for path in contents)]))
    # A folder called configs must keep its name, since the variants beside it are found by that.
    root = root.parent if root == start and start.name == "configs" else root
    copies = {f"inputs/{path.relative_to(root).as_posix()}": content for path, content in contents.items()}

    name, own_folder = manifest["study"]["name"], Path("inputs", start.relative_to(root))
    data = _with_relative_paths(inputs.data, start) | {"name": name, "folder": own_folder.as_posix()}
    copies["study.yaml"] = yaml.safe_dump(data, sort_keys=False, allow_unicode=True).encode()
    digests = {(out / file).resolve(): digest_of(content) for file, content in copies.items()}
    manifest["inputs"] = Inputs((out / "study.yaml").resolve(), data, digests).stored(out)
    files |= copies | {
        MANIFEST: json.dumps(manifest, indent=1).encode(),
        "requirements.txt": "".join(f"{line}\n" for line in _requirements(manifest["versions"], contents)).encode(),
        "README.md": _README.format(name=name, python=manifest["versions"]["python"]).encode(),
    }
    (out / own_folder).mkdir(parents=True)
    for file, content in files.items():
        (out / file).parent.mkdir(parents=True, exist_ok=True)
        (out / file).write_bytes(content)
    return len(files)


def _unchanged(path: Path, digest: str) -> bytes:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"the input {path} cannot be read: {error.strerror}; nothing was written") from error
    if digest_of(content) != digest:
        raise InputError(f"{path} has changed since the runs; restore it, or run the study again. Nothing was written")
    return content


def _with_relative_paths(data: Any, start: Path) -> Any:
    """An absolute path would lead out of the archive."""
    if isinstance(data, dict):
        return {key: _with_relative_paths(value, start) for key, value in data.items()}
    if isinstance(data, list):
        return [_with_relative_paths(item, start) for item in data]
    is_input = isinstance(data, str) and data.lower().endswith((".py", ".nl", ".yaml", ".yml"))
    return os.path.relpath(Path(data).resolve(), start) if is_input and Path(data).is_absolute() else data


def _requirements(versions: Mapping[str, str], contents: Mapping[Path, bytes]) -> Iterator[str]:
    """This package, what it needs, and what the study's own files import. The manifest's versions come first."""
    names = {"rsqp-bench"}
    with suppress(metadata.PackageNotFoundError):
        for requirement in metadata.requires("rsqp-bench") or ():
            name = re.split(r"[^\w.-]", requirement)[0]
            names |= {name} if "extra ==" not in requirement or name in versions else set()
    distributions = metadata.packages_distributions()
    for module in {
        name for path, content in contents.items() if path.suffix == ".py" for name in imported_names(content)
    }:
        names.update(distributions.get(module, ()))
    for name in sorted({name.lower().replace("_", "-") for name in names}):
        with suppress(metadata.PackageNotFoundError):
            yield f"{name}=={versions.get(name) or metadata.version(name)}"
