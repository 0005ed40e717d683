"""A table in each output format. In all of them a name stays text, whatever it holds."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

_LATEX_ROWS_PER_TABLE = 45
_LATEX = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}", "^": r"\^{}", "~": r"\~{}", "<": r"\textless{}", ">": r"\textgreater{}",
    "|": r"\textbar{}", "[": "{[}", "]": "{]}", "*": "{*}", "`": r"\`{}", "ß": r"\ss{}", "–": "--",
    "ζ": r"$\zeta$", "μ": r"$\mu$", "λ": r"$\lambda$", "α": r"$\alpha$", "ρ": r"$\rho$", "×": r"$\times$",
}  # fmt: skip
_MARKDOWN = re.compile(r"[\\`*|~$]|(?<![^\W_])_|_(?![^\W_])|(?<=\])[(\[]")


@dataclass(frozen=True)
class Table:
    """`name` is its file name; `note` says how to read it."""

    name: str
    title: str
    headers: Sequence[str]
    rows: Sequence[Sequence[Any]]
    note: str = ""

    def cells(self) -> list[list[str]]:
        """The rows as they are shown."""
        return [[shown(value) for value in row] for row in self.rows]

    def without_empty_columns(self) -> "Table":
        """For reading. The CSV file keeps every column, so that programs find the ones that they expect."""
        kept = [i for i in range(len(self.headers)) if any(shown(row[i]) not in ("", "-") for row in self.rows)]
        return replace(
            self, headers=[self.headers[i] for i in kept], rows=[[row[i] for i in kept] for row in self.rows]
        )

    def alignment(self) -> list[str]:
        """Numbers go to the right."""
        return [
            "left" if any(isinstance(row[i], str) for row in self.rows) else "right" for i in range(len(self.headers))
        ]


def printable(text: str) -> str:
    """Without the control characters that would break a line or drive a terminal."""
    return text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)


def shown(value: Any) -> str:
    """A cell's text: three significant digits, and a dash for what is unknown."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "-"
    if isinstance(value, float):
        return f"{value:.0f}" if 1000 <= abs(value) + 0.5 < 1e6 else f"{value:.3g}"
    return printable(str(value))


def markdown_text(text: str) -> str:
    """Text that Markdown shows as it is."""
    return _MARKDOWN.sub(r"\\\g<0>", printable(text)).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def as_markdown(table: Table) -> str:
    """A pipe table."""
    rule = ["---:" if side == "right" else ":---" for side in table.alignment()]
    rows = [list(map(markdown_text, row)) for row in (table.headers, *table.cells())]
    return "".join(f"| {' | '.join(row)} |\n" for row in (rows[0], rule, *rows[1:]))


def as_latex(table: Table) -> str:
    """Plain `tabular`s that need no package; a long table is split so that it can break across pages."""
    columns = "".join(side[0] for side in table.alignment())
    header, *rows = (" & ".join(map(_latex_text, row)) + " \\\\\n" for row in (table.headers, *table.cells()))
    parts = ("".join(rows[i : i + _LATEX_ROWS_PER_TABLE]) for i in range(0, max(len(rows), 1), _LATEX_ROWS_PER_TABLE))
    return "\n".join(
        f"\\begin{{tabular}}{{{columns}}}\n\\hline\n{header}\\hline\n{part}\\hline\n\\end{{tabular}}\n"
        for part in parts
    )


def _latex_text(text: str) -> str:
    return re.sub(
        r"[^\w ,.:;()/=+@'\"!?-]|_", lambda match: _latex_character(match[0]), printable(text), flags=re.ASCII
    )


def _latex_character(character: str) -> str:
    is_accented_latin = ord(character) < 256 and len(unicodedata.normalize("NFD", character)) == 2
    return _LATEX.get(character) or (character if is_accented_latin else f"(U+{ord(character):04X})")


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
