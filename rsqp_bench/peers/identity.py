"""Which program a file is. It is asked, since a wrapper may have any name."""

import re
from contextlib import closing
from functools import lru_cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from rsqp_bench.peers.process import Process

_KINDS = {"ipopt": "ipopt", "pounce": "pounce", "rsqp": "rsqp", "knitro": "knitroampl", "conopt": "conopt"}
"""From what a program calls itself to the usual name of its file."""
_KNOWN = re.compile(rf"^\W*(?:This is |\w+[ /])?({'|'.join(_KINDS)})\W+(?:version |v)?\d", re.IGNORECASE)
_VERSION = re.compile(r"\d+(?:\.\d+)+\w*")
_VERSION_SECONDS = 10
CANNOT_START = (126, 127)
"""The exit statuses of a shell that cannot run a command, and of a loader that lacks a library."""


class Identity(NamedTuple):
    """From what a program prints for -v."""

    kind: str
    """The name by which its options are known; empty for a program that we do not know."""
    line: str

    @property
    def version(self) -> str | None:
        """The first number with a point in it."""
        found = _VERSION.search(self.line)
        return found[0] if found else None


def identify(program: Path) -> Identity:
    """Only a program that states no version at all is known by its file's name. Raises `OSError` if it cannot start."""
    with TemporaryDirectory() as folder, closing(Process([str(program), "-v"], folder)) as process:
        process.ends_within(_VERSION_SECONDS)
    lines = list(filter(None, map(str.strip, process.output.splitlines())))
    for line in lines:
        if known := _KNOWN.match(line):
            return Identity(_KINDS[known[1].lower()], line)
    if not process.status and (stated := next(filter(_VERSION.search, lines), None)):
        return Identity("", stated)
    return Identity(program.stem.lower(), lines[0] if lines and process.status not in CANNOT_START else "unknown")


def kind_of_program(program: Path) -> str:
    """The same, asked once for as long as the file is unchanged."""
    about = program.stat()
    return _remembered_kind(program, about.st_mtime_ns, about.st_size)


@lru_cache(maxsize=64)
def _remembered_kind(program: Path, _modified: int, _size: int) -> str:
    return identify(program).kind
