"""The `configs/`, `variants/` and `examples/` folders that ship with the package."""

import shutil
from pathlib import Path

from rsqp_bench.errors import InputError


def bundled(folder: str) -> Path:
    """One of the folders: inside an installed wheel, or beside the package in a checkout."""
    package = Path(__file__).parents[1]
    packed = package / "bundled" / folder
    return packed if packed.is_dir() else package.parent / folder


def copy_bundle(target: Path) -> list[Path]:
    """Copy the folders under `target`, refusing to overwrite a file that differs."""
    copies = {
        target / folder / file.name: file
        for folder in ("configs", "variants", "examples")
        for file in sorted(bundled(folder).iterdir())
        if file.suffix in (".yaml", ".py")
    }
    for copy, original in copies.items():
        if copy.exists() and copy.read_bytes() != original.read_bytes():
            raise InputError(f"{copy} exists and differs; nothing was written. Move it, or choose another folder")
    for copy, original in copies.items():
        if not copy.exists():
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(original, copy)
    return list(copies)
