"""The shared libraries of a compiled program."""

import re
import shutil
import subprocess
from pathlib import Path

_BLAS = re.compile(r"blas|mkl_rt|mkl_core|blis")


def is_script(file: Path) -> bool:
    """Whether it begins with the name of an interpreter."""
    with file.open("rb") as content:
        return content.read(2) == b"#!"


def linked_libraries(file: Path) -> list[Path]:
    """None where `ldd` cannot list them."""
    if is_script(file) or not shutil.which("ldd"):
        return []
    listing = subprocess.run(["ldd", str(file)], capture_output=True, text=True, errors="replace").stdout
    return list(map(Path, re.findall(r"=> (/.+) \(0x", listing)))


def linked_blas(file: Path) -> str | None:
    """The name of the file that its link leads to, which tells the kind and the version."""
    return next((path.resolve().name for path in linked_libraries(file) if _BLAS.search(path.name)), None)
