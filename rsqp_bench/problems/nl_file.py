"""The .nl file behind a problem, for solvers that read one themselves."""

import re
import struct
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rsqp_bench.arrays import Indices, Vector

_START = re.compile(rb"^x\d+[^\n]*\n(?:\d[^\n]*\n)*", re.MULTILINE)

_NONLINEAR_LINE = 4


@dataclass(frozen=True, eq=False)
class NlFile:
    """A file's content, and which of its objectives is meant."""

    content: bytes
    objective: int | None
    order: Indices | None = None
    """The problem's variable at each place of the file, where the format has made us reorder them."""
    units: Vector | float = 1.0
    """What turns the problem's variables into the file's, where the problem has nominal sizes."""
    rows: Indices | None = None
    """Like `order`, for the constraints."""

    @property
    def nonlinear_variables(self) -> int:
        """How many the header declares. They come first."""
        counts = self.content.split(b"\n", _NONLINEAR_LINE + 1)[_NONLINEAR_LINE].partition(b"#")[0].split()
        return max(map(int, counts[:2]))

    def multipliers(self, duals: Vector, maximise: bool) -> Vector:
        """The duals of the file's constraints, as the problem's λ."""
        ordered = duals if self.rows is None else duals[np.argsort(self.rows)]
        return ordered if maximise else -ordered

    def in_problem_order(self, x: Vector) -> Vector:
        """A point of the file, as one of the problem."""
        return (x if self.order is None else x[np.argsort(self.order)]) / self.units

    def starting_at(self, x: Vector) -> bytes:
        """The file with another starting point."""
        x = self.units * x
        x = x if self.order is None else x[self.order]
        if self.content.startswith(b"b"):
            # A later start overrides an earlier one. The header's third number on line 6 gives the byte order.
            order = ">" if self.content.split(b"\n")[5].split()[2:3] == [b"2"] else "<"
            pairs = b"".join(struct.pack(f"{order}id", *pair) for pair in enumerate(x.tolist()))
            return self.content + b"x" + struct.pack(f"{order}i", x.size) + pairs
        segment = "".join([f"x{x.size}\n", *(f"{j} {value!r}\n" for j, value in enumerate(x.tolist()))]).encode()
        content, count = _START.subn(segment, self.content, count=1)
        return content if count else self.content.rstrip(b"\r\n") + b"\n" + segment


@dataclass(frozen=True, eq=False)
class NlSource:
    """`of` is what the file describes. A copy of the problem with other functions or bounds loses its file."""

    of: tuple[Any, ...]
    write: Callable[[], NlFile]

    @cached_property
    def file(self) -> NlFile:
        """Written on first use."""
        return self.write()
