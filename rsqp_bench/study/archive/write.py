"""Writing an archive: whole, checked, or not at all."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import uuid
from collections.abc import Iterable, Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

from rsqp_bench.errors import InputError
from rsqp_bench.files.folder import locked
from rsqp_bench.files.text import markdown_text
from rsqp_bench.records import DETAILS, MANIFEST, RUNS, load_results, read_manifest
from rsqp_bench.registry import ENTRY_POINT_GROUP
from rsqp_bench.study.archive import requirements, wheel
from rsqp_bench.study.archive.study_file import as_yaml, relocated
from rsqp_bench.study.inputs import Inputs, digest_of
from rsqp_bench.study.provenance import package_digest
from rsqp_bench.study.scripts import imported_names
from rsqp_bench.study.uses import Uses, import_root
from rsqp_bench.study.watch import INSTALLED

_README = """# {name}

This folder holds the results of a study, in `runs.jsonl`, and its inputs, under `inputs/`.
The `.whl` file is rsqp-bench itself, and the runs used Python {python}.
In this folder, these commands run the study again and check the new runs against these.

```sh
pip install -r requirements.txt
rsqp-bench run study.yaml --out again
rsqp-bench compare . again
```

`rsqp-bench report .` makes the tables and figures from the stored runs.
"""
_PATHS_FILE = "find_modules.py"
_PATHS = '''"""Puts the copies of the study's modules first on Python's path, and loads its installed plugins."""

import importlib
import sys
from pathlib import Path

sys.path[:0] = [str(Path(__file__).parent / folder) for folder in {folders!r}]
for plugin in {plugins!r}:
    importlib.import_module(plugin)
'''


def write_archive(folder: Path, out: Path) -> tuple[int, list[str]]:
    """The number of files written, and a sentence on each thing that the archive could not hold."""
    records = load_results(folder)
    if out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise InputError(f"{out} exists and is not empty; choose another folder")
    with locked(folder):
        manifest = read_manifest(folder)
        inputs = Inputs.read(folder)
        uses = Uses(folder).of(record["key"] for record in records)
        files = {name: (folder / name).read_bytes() for name in (RUNS, DETAILS) if (folder / name).is_file()}
    if "tuning" in manifest:
        raise InputError(f"{folder} is the result of a search; archive a study that runs its tuned.yaml")
    if "shard" in manifest:
        raise InputError(f"{folder} is only a shard; archive the folder that `merge` makes of them all")
    local = {Path(name): digest for name, digest in uses.items() if not name.startswith(INSTALLED)}
    local = {path: digest for path, digest in local.items() if not _is_a_tool(path)}
    contents = {path: _unchanged(path, digest) for path, digest in (local | dict(inputs.digests)).items()}
    modules = {
        name.removeprefix(INSTALLED).split("/")[0].partition(".")[0] for name in uses if name.startswith(INSTALLED)
    }
    modules |= {name for path, content in contents.items() if path.suffix == ".py" for name in imported_names(content)}
    distributions = requirements.used_distributions(manifest, modules)
    contents |= _installed_from_folders(distributions)

    start = (inputs.study.parent / inputs.data.get("folder", ".")).resolve()
    root = Path(os.path.commonpath([start, *(path.parent for path in contents)]))
    # A folder called configs must keep its name, since the variants beside it are found by that.
    root = root.parent if root == start and start.name == "configs" else root
    places = {path: Path("inputs", path.relative_to(root)).as_posix() for path in (start, *contents)}
    copies = {places[path]: content for path, content in contents.items()}
    data = relocated(inputs.data, start, contents) | {"name": manifest["study"]["name"], "folder": places[start]}
    if finder := _module_finder(set(contents) - set(inputs.digests), root):
        copies[_PATHS_FILE] = finder
        data["plugins"] = [os.path.relpath(_PATHS_FILE, places[start]), *data["plugins"]]
    copies["study.yaml"] = as_yaml(data)

    home = out.resolve()
    notes = _notes(manifest, contents)
    digests = {home / file: digest_of(content) for file, content in copies.items()}
    manifest["inputs"] = Inputs(home / "study.yaml", data, digests).stored(out)
    readme = _README.format(name=markdown_text(data["name"]), python=markdown_text(manifest["versions"]["python"]))
    files |= copies | {
        MANIFEST: json.dumps(manifest, indent=1).encode(),
        wheel.NAME: wheel.own_wheel(),
        "requirements.txt": "\n".join([f"./{wheel.NAME}", *requirements.pins(distributions, manifest), ""]).encode(),
        "README.md": (readme + "".join(f"\n{markdown_text(note)}\n" for note in notes)).encode(),
    }
    programs = [places[path] for path in contents if os.access(path, os.X_OK)]
    _write_checked(home, files, places[start], programs, manifest["study"].get("limits", {}).get("load_seconds"))
    return len(files), notes


def _is_a_tool(path: Path) -> bool:
    """A program that a library called, such as a compiler, and that belongs to the machine."""
    return os.access(path, os.X_OK) and path.suffix != ".py" and str(path.parent) in os.get_exec_path()


def _unchanged(path: Path, digest: str) -> bytes:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"the input {path} cannot be read: {error.strerror}; nothing was written") from error
    if digest_of(content) != digest:
        raise InputError(f"{path} has changed since the runs; restore it, or run the study again. Nothing was written")
    return content


def _installed_from_folders(distributions: Iterable[metadata.Distribution]) -> dict[Path, bytes]:
    """The files of packages that no index has. Those of an editable one lie elsewhere, and the runs have noted them."""
    files = [file for each in distributions if not requirements.is_from_index(each) for file in each.files or ()]
    own = (file for file in files if file.parts[0] != ".." and file.suffix not in (".pyc", ".pth"))
    return {Path(file.locate()): file.read_binary() for file in own if not file.parts[0].endswith("-info")}


def _module_finder(extra: Iterable[Path], root: Path) -> bytes:
    """A plugin that stands in for PYTHONPATH and for editable installs; empty if the study needs none."""
    modules = [path for path in extra if path.suffix in (".py", ".so")]
    on_path = [Path(entry) for entry in sys.path if entry and any(path.is_relative_to(entry) for path in modules)]
    roots = {folder for folder in (*map(import_root, modules), *on_path) if folder.is_relative_to(root)}
    tops = {path.relative_to(import_root(path)).parts[0].removesuffix(".py") for path in modules}
    plugins = [
        entry.module for entry in metadata.entry_points(group=ENTRY_POINT_GROUP) if entry.module.split(".")[0] in tops
    ]
    folders = [Path("inputs", folder.relative_to(root)).as_posix() for folder in sorted(roots)]
    return _PATHS.format(folders=folders, plugins=plugins).encode() if modules else b""


def _notes(manifest: Mapping[str, Any], held: Mapping[Path, bytes]) -> list[str]:
    notes = []
    for name, settings in manifest["study"]["solvers"].items():
        solver = settings.get("solver", {})
        program = (solver["local"] if isinstance(solver.get("local"), dict) else solver).get("executable")
        if program and Path(program).resolve() not in held and not requirements.installer_of(program):
            version = manifest["versions"].get(f"{name} (solver)") or manifest["versions"].get(name, "unknown")
            notes.append(
                f"The solver {name} needs the program {program}, which is not here. Its version was: {version}."
            )
    if manifest.get("code") != package_digest():
        notes.append("The runs were made by another version of rsqp-bench than the one that is here.")
    return notes


def _write_checked(
    out: Path, files: Mapping[str, bytes], start: str, programs: list[str], seconds: float | None
) -> None:
    """Build it beside its place, and move it there once it has passed."""
    partial = out.with_name(f".{out.name[:100]}.{uuid.uuid4().hex[:8]}.partial")
    try:
        (partial / start).mkdir(parents=True)
        for file, content in files.items():
            (partial / file).parent.mkdir(parents=True, exist_ok=True)
            (partial / file).write_bytes(content)
        for file in programs:
            (partial / file).chmod(0o755)
        _check(partial, seconds)
        if out.exists():  # It may be the working folder, which must stay the same one.
            for entry in list(partial.iterdir()):
                entry.rename(out / entry.name)
        else:
            partial.rename(out)
    finally:
        shutil.rmtree(partial, ignore_errors=True)


def _check(folder: Path, seconds: float | None) -> None:
    package = Path(__file__).parents[3]
    is_installed = package == Path(sysconfig.get_path("purelib"))
    environment = os.environ | {"PYTHONPATH": "" if is_installed else str(package)}
    command = [sys.executable, "-P", "-B", "-m", "rsqp_bench.study.archive.check"]
    try:
        done = subprocess.run(
            command, cwd=folder, env=environment, capture_output=True, text=True, errors="replace", timeout=seconds
        )
    except subprocess.TimeoutExpired:
        raise InputError(f"the archived study did not load within {seconds:g} s. Nothing was written") from None
    if done.returncode:
        cause = (done.stderr.strip().splitlines() or ["its process crashed"])[-1].replace(f"{folder}{os.sep}", "")
        raise InputError(f"the archived study fails its check: {cause}. Nothing was written")
