"""Safe writing in a result folder: one command at a time, whole files only, and never a user's file lost."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from rsqp_bench.errors import InputError

_LOCK = ".lock"
_LEDGER = ".derived"


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold a folder, creating it if need be. The system frees the lock however the process ends."""
    from filelock import FileLock, Timeout  # It takes 20 ms to import, which the command `rsqp` need not pay.

    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = FileLock(folder / _LOCK).acquire(timeout=0)
    except Timeout:
        raise InputError(f"{folder} is in use by another rsqp-bench command; wait for it to finish") from None
    except OSError as error:
        raise InputError(f"cannot write results to {folder}: {error.strerror}") from error
    with lock:
        yield


def replace_file(path: Path, content: bytes) -> None:
    """Write a file whole or not at all."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        partial.write_bytes(content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_derived(folder: Path, files: Mapping[str, bytes]) -> None:
    """Replace the previous tables and figures, and list the new ones so that only they are ever removed."""
    remove_derived(folder)
    replace_file(folder / _LEDGER, "\n".join(files).encode())
    for name, content in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        replace_file(folder / name, content)


def remove_derived(folder: Path) -> None:
    """Remove the tables and figures that were last written here."""
    ledger = folder / _LEDGER
    if ledger.is_file():
        for name in ledger.read_text(encoding="utf-8").splitlines():
            path = folder / name
            if path.is_file() and path.resolve().is_relative_to(folder.resolve()):
                path.unlink()
        ledger.unlink()
