"""The files that stored runs read besides their study's own, so that a run is not reused once one has changed."""

import json
import os
import sys
from collections.abc import Iterable, Mapping
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

from rsqp_bench.records import numbered_lines, to_line
from rsqp_bench.study.inputs import file_digest
from rsqp_bench.study.provenance import digest
from rsqp_bench.study.watch import INSTALLED

USES = "uses.jsonl"


class Uses:
    """A line names a set of files, or gives a run's set. Paths start at the result folder, so a project can move."""

    def __init__(self, folder: Path, home: Path | None = None) -> None:
        """`home` is where the folder was written, if it has been moved apart from its project."""
        self._folder = (home or folder).resolve()
        self._sets: dict[str, dict[str, str]] = {}
        self._runs: dict[str, str] = {}
        self._verdicts: dict[str, bool] = {}
        for _, line in numbered_lines(folder / USES):
            with suppress(ValueError, KeyError, TypeError):  # Its run is then made again.
                entry = json.loads(line)
                if "files" in entry:
                    self._sets[entry["set"]] = dict(entry["files"])
                else:
                    self._runs[entry["key"]] = entry["set"]

    @property
    def keys(self) -> list[str]:
        """Of the runs whose files are known."""
        return list(self._runs)

    def lines(self, key: str, files: Mapping[str, str]) -> bytes:
        """What to append for a run that has read these files."""
        stored = {self._stored(name): own for name, own in sorted(files.items())}
        name = digest(stored)
        declaration = b"" if name in self._sets else to_line({"set": name, "files": stored})
        self._sets[name] = stored
        return declaration + to_line({"key": key, "set": name})

    def are_unchanged(self, key: str) -> bool:
        """False too if the run's files are not known."""
        if (name := self._runs.get(key)) not in self._sets or name is None:
            return False
        if name not in self._verdicts:
            self._verdicts[name] = all(self._is_unchanged(*pair) for pair in self._sets[name].items())
        return self._verdicts[name]

    def of(self, keys: Iterable[str]) -> dict[str, str]:
        """Every file of these runs, with its digest. A local one has its absolute path."""
        names = {self._runs[key] for key in keys if key in self._runs}
        files = {file: own for name in sorted(names) for file, own in self._sets.get(name, {}).items()}
        return {file if file.startswith(INSTALLED) else str(self._located(file)): own for file, own in files.items()}

    def _stored(self, name: str) -> str:
        return name if name.startswith(INSTALLED) else os.path.relpath(name, self._folder)

    def _located(self, name: str) -> Path:
        if not name.startswith(INSTALLED):
            return Path(os.path.normpath(self._folder / name))
        places = (Path(entry, name.removeprefix(INSTALLED)) for entry in sys.path)
        return next((place for place in places if place.is_file()), Path(name))

    def _is_unchanged(self, name: str, stored: str) -> bool:
        try:
            return all(file_digest(path) == stored for path in _versions_of(self._located(name)))
        except OSError:
            return False


def import_root(path: Path) -> Path:
    """The folder that must be on Python's path for this module to be found."""
    root = path.parent
    while (root / "__init__.py").is_file():
        root = root.parent
    return root


def _versions_of(path: Path) -> Iterable[Path]:
    """The file, and the one that its module's name now leads to. Python's path may have changed."""
    yield path
    if path.suffix == ".py":
        inner = path.relative_to(import_root(path))
        top = inner.parts[0].removesuffix(".py")
        with suppress(ImportError, ValueError):
            spec = None if top in sys.stdlib_module_names or not top.isidentifier() else find_spec(top)
            if spec is not None and spec.origin and spec.origin.endswith(".py"):
                yield import_root(Path(spec.origin)) / inner
