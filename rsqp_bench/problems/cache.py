"""A disk cache that survives concurrent writers, killed writers and corrupt entries."""

import hashlib
import os
import pickle
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TypeVar

from filelock import FileLock
from platformdirs import user_cache_path

_T = TypeVar("_T")
_MOST_MEGABYTES = 500
_CHECKSUM_BYTES = hashlib.sha256().digest_size


def cache_folder() -> Path:
    """Where built problems are kept: `RSQP_BENCH_CACHE`, or the user's cache folder."""
    return Path(os.environ.get("RSQP_BENCH_CACHE") or user_cache_path("rsqp-bench")).absolute()


def cached(key: str | None, build: Callable[[], _T]) -> _T:
    """The value stored under `key`, built first if need be. An entry that cannot be read or written is no error."""
    if key is None:
        return build()
    path = cache_folder() / f"{hashlib.sha256(key.encode()).hexdigest()[:32]}.pickle"
    with ExitStack() as stack:
        # The lock makes a second process wait for a slow build, and not repeat it.
        with suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            stack.enter_context(FileLock(path.with_suffix(".lock")))
        # Reading can fail in any way: another release may have stored classes that this one keeps elsewhere.
        with suppress(Exception):
            content = path.read_bytes()
            checksum = content[:_CHECKSUM_BYTES]
            payload = content[_CHECKSUM_BYTES:]
            if hashlib.sha256(payload).digest() == checksum:
                stored: _T = pickle.loads(payload)
                with suppress(OSError):
                    path.touch()
                return stored
        value = build()
        with suppress(Exception):
            payload = pickle.dumps(value)
            path.write_bytes(hashlib.sha256(payload).digest() + payload)
            _trim(path)
        return value


def _trim(newest: Path) -> None:
    """Remove the entries that were used longest ago, until the rest fit."""
    room = float(os.environ.get("RSQP_BENCH_CACHE_MB") or _MOST_MEGABYTES) * 2**20
    entries = [(entry.stat(), entry) for entry in newest.parent.glob("[0-9a-f]" * 32 + ".pickle")]
    for status, entry in sorted(entries, key=lambda pair: -pair[0].st_mtime):
        if (room := room - status.st_size) < 0 and entry != newest:
            entry.unlink(missing_ok=True)
            entry.with_suffix(".lock").unlink(missing_ok=True)
