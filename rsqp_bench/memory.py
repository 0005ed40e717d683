"""How much memory is free, and how much a process holds with its children."""

from contextlib import suppress
from pathlib import Path

import psutil

from rsqp_bench.errors import Unsuitable

SHORTAGE = "GiB is free"
"""How the message of a run ends when it was skipped for lack of memory."""
_CGROUP_FILES = (
    ("", "memory.max", "memory.current", "inactive_file"),
    ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
)
"""For versions 2 and 1: the controller, its limit, its usage, and the cache that it can give back."""


def free_memory(root: Path = Path("/")) -> int:
    """In bytes: the machine's, or less where a container or a batch job sets a limit."""
    free = psutil.virtual_memory().available
    groups = {}
    with suppress(OSError):
        groups = dict(line.split(":", 2)[1:] for line in (root / "proc/self/cgroup").read_text().splitlines())
    for controller, limit, usage, cache in _CGROUP_FILES:
        own = Path(groups.get(controller, "").lstrip("/"))
        for group in (own, *own.parents):
            folder = root / "sys/fs/cgroup" / controller / group
            with suppress(OSError, ValueError):  # No such group, or the limit is "max".
                room = int((folder / limit).read_text()) - int((folder / usage).read_text())
                with suppress(OSError):
                    room += int(dict(map(str.split, (folder / "memory.stat").read_text().splitlines())).get(cache, 0))
                free = min(free, max(room, 0))
    return free


def require_memory(floats: float, what: str) -> None:
    """Raise `Unsuitable` if this many floats cannot fit."""
    gib = 8 * floats / 2**30
    if gib > 0.25 and gib > (available := free_memory() / 2**30):
        raise Unsuitable(f"{what} would need {gib:,.1f} GiB of memory, and {available:.1f} {SHORTAGE}")


def held_memory(pid: int, exact_above: int) -> int:
    """In bytes. Forked children share pages, so a sum above `exact_above` is measured again without repeats."""
    processes = []
    resident = 0
    shared_out = 0
    with suppress(psutil.Error):
        processes = [psutil.Process(pid), *psutil.Process(pid).children(recursive=True)]
    for process in processes:
        with suppress(psutil.Error):
            resident += process.memory_info().rss
    if resident <= exact_above:
        return resident
    for process in processes:
        with suppress(psutil.Error):
            info = process.memory_full_info()
            shared_out += info.rss if process.pid == pid else info.uss
    return shared_out
