"""Tables and text that fit the terminal."""

import re
import shutil
import textwrap
from collections.abc import Mapping, Sequence
from itertools import takewhile

from tabulate import tabulate

from rsqp_bench.files.text import printable
from rsqp_bench.report.formats import Table

_GAP = 2
_HEADER_PADDING = 2
_NARROWEST_TEXT = 22
"""Text is wrapped into what is left of a line only if that is this wide."""
_WORTH_DROPPING = 8


def screen_width() -> int:
    """The terminal's, or COLUMNS; 120 for a pipe."""
    return max(shutil.get_terminal_size((120, 24)).columns, 40)


def wrapped(text: str, indent: str = "") -> str:
    """A paragraph."""
    return textwrap.fill(
        printable(text), screen_width(), initial_indent=indent, subsequent_indent=indent, break_on_hyphens=False
    )


def short_names(names: Sequence[str]) -> tuple[dict[str, str], str]:
    """Each name with an ellipsis for the start that it shares, and that start. Only derived names need share it."""
    derived = [name for name in names if name.endswith("]")]
    for group in (derived, names):
        alike = takewhile(lambda letters: len(set(letters)) == 1, zip(*group, strict=False))
        shared = re.sub(r"[^\[,_ -]*$", "", "".join(letters[0] for letters in alike))
        if len(group) > 1 and len(shared) >= _WORTH_DROPPING:
            return {name: f"…{name.removeprefix(shared)}" for name in group}, shared
    return {}, ""


def as_text(table: Table, names: Mapping[str, str] | None = None) -> str:
    """Columns that do not fit go into further blocks, each of which repeats the table's keys."""
    headers, *rows = _lines(table, names)
    sides = table.alignment()
    return "\n\n".join(
        tabulate(
            [[_folded(row[i], limit) for i, limit in block.items()] for row in rows],
            [_folded(headers[i], limit - _HEADER_PADDING) for i, limit in block.items()],
            disable_numparse=True,
            colalign=[sides[i] for i in block] if rows else None,
        )
        for block in _blocks(table, names)
    )


def cut_to_fit(table: Table, names: Mapping[str, str]) -> Table:
    """Without the columns that would need a second block."""
    return table.with_columns(list(_blocks(table, names)[0]))


def _lines(table: Table, names: Mapping[str, str] | None) -> list[list[str]]:
    """The headers and then the rows, with short names."""
    short = {printable(name): printable(text) for name, text in (names or {}).items()}
    return [[short.get(cell, cell) for cell in row] for row in (map(printable, table.headers), *table.cells())]


def _blocks(table: Table, names: Mapping[str, str] | None) -> list[dict[int, int]]:
    """For each block, the width of each of its columns."""
    headers, *rows = _lines(table, names)
    keys = table.keys
    width = screen_width()
    sides = table.alignment()
    needs = {}
    for i, header in enumerate(headers):
        if longest := max((len(row[i]) for row in rows), default=0):
            word = max(map(len, header.split()), default=0) + _HEADER_PADDING
            needs[i] = min(max(longest, word), width // 2 if i < keys and len(headers) > keys else width)
    lead = {i: needs.pop(i) for i in range(keys) if i in needs}
    blocks = [dict(lead)]
    for i, need in needs.items():
        left = width - sum(blocks[-1].values()) - _GAP * len(blocks[-1])
        if need > left and blocks[-1] != lead and (sides[i] == "right" or left < _NARROWEST_TEXT):
            blocks.append(dict(lead))
            left = width - sum(lead.values()) - _GAP * len(lead)
        blocks[-1][i] = max(min(need, left), 2 * _HEADER_PADDING)
    return blocks


def _folded(text: str, width: int) -> str:
    return text if len(text) <= width else textwrap.fill(text, width)
