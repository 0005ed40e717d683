"""This package as a wheel. It is on no index, so an archive must hold it."""

import base64
import hashlib
import io
import zipfile
from importlib import metadata
from pathlib import Path

from rsqp_bench.errors import InputError
from rsqp_bench.files.bundle import bundled
from rsqp_bench.version import __version__

NAME = f"rsqp_bench-{__version__}-py3-none-any.whl"
_PACKAGE = Path(__file__).parents[2]
_INFO = f"rsqp_bench-{__version__}.dist-info"
_TAGS = "Wheel-Version: 1.0\nGenerator: rsqp-bench\nRoot-Is-Purelib: true\nTag: py3-none-any\n"


def own_wheel() -> bytes:
    """From the files that are running now. A build tool would need the source tree, which an installation lacks."""
    try:
        installed = metadata.distribution("rsqp-bench")
    except metadata.PackageNotFoundError:
        raise InputError("rsqp-bench must be installed, with pip, before an archive can hold it") from None
    files = _files_under(_PACKAGE, "rsqp_bench")
    for folder in ("configs", "variants", "examples"):
        files |= _files_under(bundled(folder), f"rsqp_bench/bundled/{folder}")
    fields = [
        f"{key}: {value}"
        for key in ("Requires-Python", "Requires-Dist", "Provides-Extra")
        for value in installed.metadata.get_all(key, [])
    ]
    files[f"{_INFO}/METADATA"] = "\n".join(
        ["Metadata-Version: 2.1", "Name: rsqp-bench", f"Version: {__version__}", *fields, ""]
    ).encode()
    files[f"{_INFO}/entry_points.txt"] = (installed.read_text("entry_points.txt") or "").encode()
    files[f"{_INFO}/WHEEL"] = _TAGS.encode()
    record = [f"{name},sha256={_checksum(content)},{len(content)}\n" for name, content in files.items()]
    files[f"{_INFO}/RECORD"] = "".join([*record, f"{_INFO}/RECORD,,\n"]).encode()
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as wheel:
        for name, content in files.items():
            wheel.writestr(name, content)
    return buffer.getvalue()


def _files_under(folder: Path, prefix: str) -> dict[str, bytes]:
    paths = (path for path in sorted(folder.rglob("*")) if path.is_file() and "__pycache__" not in path.parts)
    return {f"{prefix}/{path.relative_to(folder).as_posix()}": path.read_bytes() for path in paths}


def _checksum(content: bytes) -> str:
    return base64.urlsafe_b64encode(hashlib.sha256(content).digest()).rstrip(b"=").decode()
