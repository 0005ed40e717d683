"""Reading the .sol file in which an AMPL solver returns its result, as text or in binary."""

import struct
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rsqp_bench.arrays import Vector

_WITH_TOLERANCE = 3
"""When the second option has this value, two more are counted than are listed, and a number follows the sizes."""


class Solution(NamedTuple):
    """`x` is None if the solver returned no point. A `code` below 200 means solved."""

    message: str
    x: Vector | None
    code: int


def read_sol(content: bytes, n: int) -> Solution:
    """Raises `ValueError`, with the cause, if this is not a whole solution for n variables."""
    try:
        message, x, code = _binary(content) if content[4:10] == b"binary" else _text(content.decode(errors="replace"))
    except (IndexError, StopIteration, struct.error):
        raise ValueError("it is cut short") from None
    if x.size not in (0, n):
        raise ValueError(f"it has {x.size} variables, and the model has {n}")
    return Solution(" ".join(message.replace("\b", "").split())[:500], x if x.size else None, code)


def _text(content: str) -> tuple[str, Vector, int]:
    lines = [line.strip() for line in content.splitlines()]
    if "Options" not in lines:
        raise ValueError("it has no line 'Options'")
    start = lines.index("Options")
    items = [line for line in lines[start + 1 :] if line]
    count = int(items[0])
    has_tolerance = count > 4 and int(items[2]) == _WITH_TOLERANCE
    sizes = 1 + count - 2 * has_tolerance
    primals = sizes + 4 + has_tolerance + int(items[sizes + 1])
    end = primals + int(items[sizes + 3])
    if len(items) < end:
        raise IndexError
    code = int(items[end].split()[2]) if items[end:] and items[end].startswith("objno") else 0
    return " ".join(lines[:start]), np.array(items[primals:end], dtype=float), code


def _binary(content: bytes) -> tuple[str, Vector, int]:
    """The records are the word "binary", the message's lines, an empty one, the options, λ, x and the code."""
    records = _records(content)
    message = b" ".join(list(iter(records.__next__, b""))[1:]).decode(errors="replace")
    if next(records).startswith(b"Options"):
        next(records)
    x, last = np.frombuffer(next(records)).copy(), next(records, b"")
    return message, x, struct.unpack("ii", last)[1] if len(last) == 8 else 0


def _records(content: bytes) -> Iterator[bytes]:
    """Each has its length before and after it."""
    position = 0
    while position < len(content):
        (length,) = struct.unpack_from("i", content, position)
        if not 0 <= length <= len(content) - position - 8:
            raise IndexError
        yield content[position + 4 : position + 4 + length]
        position += length + 8
