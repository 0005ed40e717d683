"""The .nl file behind a problem, for solvers that read one themselves."""

import re
import struct
from dataclasses import dataclass
from typing import Any

from rsqp_bench.arrays import Vector

_START = re.compile(rb"^x\d+[^\n]*\n(?:\d[^\n]*\n)*", re.MULTILINE)


@dataclass(frozen=True, eq=False)
class NlFile:
    """`of` is what the file describes. A copy of the problem with other functions or bounds loses its file."""

    content: bytes
    objective: int | None
    of: tuple[Any, ...]

    def starting_at(self, x: Vector) -> bytes:
        """The file with another starting point."""
        if self.content.startswith(b"b"):
            # A later start overrides an earlier one. The header's third number on line 6 gives the byte order.
            order = ">" if self.content.split(b"\n")[5].split()[2:3] == [b"2"] else "<"
            pairs = b"".join(struct.pack(f"{order}id", *pair) for pair in enumerate(x.tolist()))
            return self.content + b"x" + struct.pack(f"{order}i", x.size) + pairs
        segment = "".join([f"x{x.size}\n", *(f"{j} {value!r}\n" for j, value in enumerate(x.tolist()))]).encode()
        content, count = _START.subn(segment, self.content, count=1)
        return content if count else self.content.rstrip(b"\r\n") + b"\n" + segment
