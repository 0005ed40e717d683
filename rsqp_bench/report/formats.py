"""A table in each output format. In all of them a name stays text, whatever it holds."""

import csv
import io
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from rsqp_bench.files.text import markdown_text, printable


@dataclass(frozen=True)
class Table:
    """`name` is its file name; `note` says how to read it."""

    name: str
    title: str
    headers: Sequence[str]
    rows: Sequence[Sequence[Any]]
    note: str = ""
    keys: int = 1
    """How many leading columns say what a row is about. A table that is split repeats them."""
    legends: Mapping[str, str] = field(default_factory=dict)
    """By header, the sentences of `note` that are about one column alone, and go when it goes."""

    def cells(self) -> list[list[str]]:
        """The rows as they are shown."""
        return [[shown(value) for value in row] for row in self.rows]

    def with_columns(self, kept: Sequence[int]) -> "Table":
        """Only these columns, in this order."""
        rows = [[row[i] for i in kept] for row in self.rows]
        headers = [self.headers[i] for i in kept]
        note = self.note
        for header in self.legends.keys() - headers:
            note = note.replace(self.legends[header], "")
        return replace(self, headers=headers, rows=rows, note=note.strip())

    def without_empty_columns(self) -> "Table":
        """For reading. The CSV file keeps every column, so that programs find the ones that they expect."""
        columns = range(len(self.headers))
        return self.with_columns([i for i in columns if any(shown(row[i]) not in ("", "-") for row in self.rows)])

    def alignment(self) -> list[str]:
        """A column with any number goes to the right, even where a failure stands in for the number."""
        columns = ([row[i] for row in self.rows] for i in range(len(self.headers)))
        return [
            "left" if any(isinstance(cell, str) for cell in cells) and not any(map(_is_number, cells)) else "right"
            for cells in columns
        ]


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not math.isnan(value)


def shown(value: Any) -> str:
    """A cell's text: three significant digits, and a dash for what is unknown."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "-"
    if isinstance(value, float):
        return f"{value:.0f}" if 1000 <= abs(value) + 0.5 < 1e6 else f"{value:.3g}"
    return printable(str(value))


def as_markdown(table: Table) -> str:
    """A pipe table."""
    rule = ["---:" if side == "right" else ":---" for side in table.alignment()]
    rows = [list(map(markdown_text, row)) for row in (table.headers, *table.cells())]
    return "".join(f"| {' | '.join(row)} |\n" for row in (rows[0], rule, *rows[1:]))


def as_csv(headers: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """Numbers in full. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    output = io.StringIO()
    writer = csv.writer(output, lineterminator="\n")
    writer.writerow(map(_csv_cell, headers))
    writer.writerows(map(_csv_cell, row) for row in rows)
    return output.getvalue()


def _csv_cell(value: Any) -> Any:
    if isinstance(value, list):
        value = " ".join(value)
    if isinstance(value, str):
        text = printable(value)
        return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
    return None if value != value else value  # NaN alone differs from itself.
