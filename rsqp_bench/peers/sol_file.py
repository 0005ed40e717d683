"""Reading the .sol file in which an AMPL solver returns its result, as text or in binary."""

import re
import struct
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rsqp_bench.arrays import Vector

_WITH_TOLERANCE = 3
"""When the second option has this value, two more are counted than are listed, and a number follows the sizes."""
_WHOLE_CODE = re.compile(r"objno \d+ (0|\d{3})")
"""A last line that cannot have lost digits, even if it has no end."""


class Solution(NamedTuple):
    """`x` is None if the solver returned no point. A `code` below 200 means solved, and None that it gave none."""

    message: str
    x: Vector | None
    code: int | None
    duals: Vector
    """Each is d(objective)/d(right side). There are none if the solver returned none."""


def read_sol(content: bytes, n: int) -> Solution:
    """Raises `ValueError`, with the cause, if this is not a whole solution for n variables."""
    try:
        is_binary = content[4:10] == b"binary"
        message, x, code, duals = _binary(content) if is_binary else _text(content.decode(errors="replace"), n)
    except (IndexError, StopIteration, struct.error):
        raise ValueError("it is cut short") from None
    if x.size not in (0, n):
        raise ValueError(f"it has {x.size} variables, and the model has {n}")
    return Solution(" ".join(message.replace("\b", "").split())[:500], x if x.size else None, code, duals)


def _text(content: str, n: int) -> tuple[str, Vector, int | None, Vector]:
    lines = [line.strip() for line in content.splitlines()]
    if "Options" in lines:
        start = lines.index("Options")
        duals, numbers, rest = _after_options([line for line in lines[start + 1 :] if line])
    elif ends := [k for k, line in enumerate(lines) if line.startswith("objno ")]:
        # A .nl file with no options gets no sizes back either. A blank line ends the message, and λ comes before x.
        start = max((k for k in range(ends[0]) if not lines[k]), default=ends[0])
        duals = lines[start + 1 : ends[0]][:-n]
        numbers = lines[start + 1 : ends[0]][-n:]
        rest = lines[ends[0] :]
    else:
        raise ValueError("it has no line 'Options'")
    if not (content.endswith("\n") or _WHOLE_CODE.fullmatch(lines[-1])):
        raise IndexError
    _check_suffixes(rest)
    code = int(rest[0].split()[2]) if rest and rest[0].startswith("objno") else None
    return " ".join(lines[:start]), np.array(numbers, dtype=float), code, np.array(duals, dtype=float)


def _after_options(items: list[str]) -> tuple[list[str], list[str], list[str]]:
    """The lines of the duals, those of x, and those that follow."""
    count = int(items[0])
    has_tolerance = count > 4 and int(items[2]) == _WITH_TOLERANCE
    sizes = 1 + count - 2 * has_tolerance
    duals = sizes + 4 + has_tolerance
    primals = duals + int(items[sizes + 1])
    end = primals + int(items[sizes + 3])
    if len(items) < end:
        raise IndexError
    return items[duals:primals], items[primals:end], items[end:]


def _check_suffixes(lines: list[str]) -> None:
    """The last suffix must have its name and as many entries as it declares."""
    headers = [k for k, line in enumerate(lines) if line.startswith("suffix ")]
    if headers and len(lines) - headers[-1] < 2 + int(lines[headers[-1]].split()[2]):
        raise IndexError


def _binary(content: bytes) -> tuple[str, Vector, int | None, Vector]:
    """The records are the word "binary", the message's lines, an empty one, the options, λ, x and the code."""
    records = iter(list(_records(content)))
    message = b" ".join(list(iter(records.__next__, b""))[1:]).decode(errors="replace")
    duals = next(records)
    if duals.startswith(b"Options"):
        duals = next(records)
    x = np.frombuffer(next(records)).copy()
    last = next(records, b"")
    return message, x, struct.unpack("ii", last)[1] if len(last) == 8 else None, np.frombuffer(duals).copy()


def _records(content: bytes) -> Iterator[bytes]:
    """Each has its length before and after it."""
    position = 0
    while position < len(content):
        (length,) = struct.unpack_from("i", content, position)
        if not 0 <= length <= len(content) - position - 8:
            raise IndexError
        record = content[position + 4 : position + 4 + length]
        end = position + 4 + length
        if record.startswith(b"Options") and struct.unpack_from("i", content, end) != (length,):
            end += 8  # AMPL's library leaves the tolerance out of this record's length.
        yield record
        position = end + 4
