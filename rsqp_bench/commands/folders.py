"""The folders that a command is given."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from rsqp_bench.errors import InputError

if TYPE_CHECKING:
    pass


def as_paths(folders: str | Path | Sequence[str | Path]) -> list[Path]:
    """One folder or several."""
    paths = [Path(folders)] if isinstance(folders, str | Path) else [Path(folder) for folder in folders]
    if not paths:
        raise InputError("no result folder is given")
    return paths


def is_among(folder: Path, others: Sequence[Path]) -> bool:
    """Under any of its names."""
    return folder.resolve() in [other.resolve() for other in others]
