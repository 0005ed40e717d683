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
    def of(cls, document: Document, scripts: Iterable[Script], variant_files: Iterable[Path]) -> "Inputs":
        """From a study as it was read."""
        study = document.path.resolve()
        digests = {path: digest_of(path.read_bytes()) for path in (study, *sorted(variant_files)) if path.is_file()}
        for script in {script.digest + str(script.path): script for script in scripts}.values():
            digests |= {script.path.parent / name: digest_of(content) for name, content in script.files}
        return cls(study, document.data, digests)

    @classmethod
    def read(cls, folder: Path) -> "Inputs":
        """From a result folder."""
        if (stored := read_manifest(folder).get("inputs")) is None:
            raise InputError(f"{folder} does not say which files it came from; run its study again to record them")
        files = {(folder / name).resolve(): digest for name, digest in stored["files"].items()}
        return cls((folder / stored["study"]).resolve(), stored["data"], files)

    def stored(self, folder: Path) -> dict[str, Any]:
        """With paths that start at the result folder, so that they survive a move of the whole project."""
        files = {os.path.relpath(path, folder.resolve()): digest for path, digest in self.digests.items()}
        return {"study": os.path.relpath(self.study, folder.resolve()), "data": self.data, "files": files}


def digest_of(content: bytes) -> str:
    """SHA-256."""
    return hashlib.sha256(content).hexdigest()
