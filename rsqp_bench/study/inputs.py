"""The files that a study was run from, as its manifest records them."""

import hashlib
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rsqp_bench.errors import InputError
from rsqp_bench.files.documents import Document
from rsqp_bench.records import read_manifest
from rsqp_bench.study.scripts import Script


@dataclass(frozen=True)
class Inputs:
    """`data` is the study file's content, and `digests` has every file, that one included."""

    study: Path
    data: Any
    digests: Mapping[Path, str]

    @classmethod
    def of(cls, document: Document, scripts: Iterable[Script], other_files: Iterable[Path]) -> "Inputs":
        """From a study as it was read."""
        # A study's paths start beside the link, if it is one, and not beside its target.
        study = document.path.parent.resolve() / document.path.name
        digests = {path: file_digest(path) for path in (study, *sorted(other_files)) if path.is_file()}
        for script in {script.digest + str(script.path): script for script in scripts}.values():
            digests |= {script.path.parent / name: digest_of(content) for name, content in script.files}
        return cls(study, document.data, digests)

    @classmethod
    def read(cls, folder: Path) -> "Inputs":
        """From a result folder."""
        if (stored := read_manifest(folder).get("inputs")) is None:
            raise InputError(f"{folder} does not say which files it came from; run its study again to record them")
        return cls.of_stored(stored, folder)

    @classmethod
    def of_stored(cls, stored: Mapping[str, Any], folder: Path) -> "Inputs":
        """From a manifest's entry, whose paths start at this folder."""
        files = {Path(os.path.normpath(folder.resolve() / name)): digest for name, digest in stored["files"].items()}
        return cls(Path(os.path.normpath(folder.resolve() / stored["study"])), stored["data"], files)

    def stored(self, folder: Path) -> dict[str, Any]:
        """With paths that start at the result folder, so that they survive a move of the whole project."""
        files = {os.path.relpath(path, folder.resolve()): digest for path, digest in self.digests.items()}
        return {"study": os.path.relpath(self.study, folder.resolve()), "data": self.data, "files": files}


def without_paths(value: Any) -> Any:
    """Settings without their absolute paths, which differ from one copy of a project to another."""
    if isinstance(value, dict):
        return {key: without_paths(item) for key, item in value.items()}
    return "a path" if isinstance(value, str) and Path(value).is_absolute() else value


def digest_of(content: bytes) -> str:
    """SHA-256."""
    return hashlib.sha256(content).hexdigest()


def file_digest(path: Path) -> str:
    """The same of a file, which need not fit in memory."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
