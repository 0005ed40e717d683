"""A table in LaTeX that needs no package, and fits the text block of an `article`."""

import math
import re
import unicodedata
from collections.abc import Iterator, Sequence

from rsqp_bench.files.text import printable
from rsqp_bench.report.formats import Table

_TEXT_WIDTH = 345.0
"""In points, of a 10 pt article."""
_PADDING = 6.0
"""In points, around each column."""
_WIDEST_KEYS = 170.0
"""In points, of all the key columns together."""
_WIDEST_TEXT = 140.0
"""In points, of any other column."""
_WIDEST_HEADING = 48.0
"""In points: a heading's claim on its column."""
_NARROWEST_TEXT = 60.0
"""In points: how far a column of text is narrowed to keep a table in one piece."""
_SIZES = {"footnotesize": 1.0, "scriptsize": 0.95}
"""With the width of their characters."""
_CAPTION_SCALE = 1.6
"""A caption's type is wider and taller than the table's."""
_CAPTION = r"\expandafter\def\csname @captype\endcsname{table}\sloppy\caption[{%s}]{%s}\smallskip"
_CONTINUED = r"\tablename~\thetable, continued.\par\smallskip"
_LINES_PER_TABLE = 47
_UNBROKEN = 8
"""A word may be broken after its punctuation, and after so many characters if it is too wide for its column."""
_SPECIAL = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}", "^": r"\^{}", "~": r"\~{}", "<": r"\textless{}", ">": r"\textgreater{}",
    "|": r"\textbar{}", "[": "{[}", "]": "{]}", "*": "{*}", "`": r"\`{}", "ß": r"\ss{}", "–": "--",
    "ζ": r"$\zeta$", "μ": r"$\mu$", "λ": r"$\lambda$", "α": r"$\alpha$", "ρ": r"$\rho$", "×": r"$\times$",
}  # fmt: skip


def as_latex(table: Table) -> str:
    """A captioned `tabular` that does not float. One that cannot fit is split, and repeats its keys."""
    headers = list(map(printable, table.headers))
    rows = table.cells()
    sides = table.alignment()
    keys = range(min(table.keys, len(headers)))
    widths = [_column_width(header, [row[i] for row in rows]) for i, header in enumerate(headers)]
    while sum(widths[i] for i in keys) > _WIDEST_KEYS:
        widths[max(keys, key=widths.__getitem__)] -= 1
    size, scale, widths = _in_one_piece(widths, sides) or ("footnotesize", 1.0, widths)
    caption = printable(f"{table.title}. {table.note}".strip())
    parts: list[str] = []
    for block in _blocks([scale * width for width in widths], keys):
        columns = "".join(f"p{{{scale * widths[i]:.1f}pt}}" for i in block)
        lines = [
            " & ".join(_cell(row[i], widths[i], sides[i]) for i in block) + r" \tabularnewline"
            for row in (headers, *rows)
        ]
        heights = [max(math.ceil(_width(row[i]) / widths[i]) for i in block) for row in rows]
        for page in _pages(lines[1:], heights, 0 if parts else _CAPTION_SCALE * _width(caption) / _TEXT_WIDTH + 2):
            body = "\n".join([r"\hline", lines[0], r"\hline", *page, r"\hline"])
            above = _CONTINUED if parts else _CAPTION % (_escaped(printable(table.title)), _caption_text(caption))
            start = rf"\{size}\setlength{{\tabcolsep}}{{{_PADDING / 2:g}pt}}%"
            tabular = f"\\begin{{tabular}}{{{columns}}}\n{body}\n\\end{{tabular}}"
            parts.append(
                f"\\noindent\\begin{{minipage}}{{\\linewidth}}\n{above}\n{start}\n{tabular}\n\\end{{minipage}}\n"
            )
    return "\n\\medskip\n".join(parts)


def _in_one_piece(widths: Sequence[float], sides: Sequence[str]) -> tuple[str, float, list[float]] | None:
    """The largest type in which all columns fit once their text is wrapped, its scale, and the widths before that."""
    texts = [i for i, side in enumerate(sides) if side == "left"]
    for size, scale in _SIZES.items():
        narrowed = list(widths)
        while (is_wide := sum(scale * width + _PADDING for width in narrowed) > _TEXT_WIDTH) and texts:
            if narrowed[widest := max(texts, key=narrowed.__getitem__)] <= _NARROWEST_TEXT:
                break
            narrowed[widest] -= 1
        if not is_wide:
            return size, scale, narrowed
    return None


def _caption_text(caption: str) -> str:
    words = (_breakable(word, _TEXT_WIDTH / 4) for word in caption.replace("`", "").split())
    return " ".join(words)


def _width(text: str) -> float:
    """In points at footnote size, on the generous side."""
    total = 0.0
    for character in text:
        is_spelled_out = ord(character) > 255 and character not in _SPECIAL
        is_wide = character in "mw%&#@+=<>" or character.isupper()
        is_thin = character in " .,:;-[]()iljt"
        total += 38 if is_spelled_out else 8.8 if character in "MW" else 7.1 if is_wide else 3.4 if is_thin else 4.7
    return total


def _column_width(header: str, cells: Sequence[str]) -> float:
    heading = min(max(map(_width, header.split()), default=0.0), _WIDEST_HEADING * (2 if len(header) > 30 else 1.2))
    return math.ceil(min(max(heading, 12.0, *map(_width, cells)), _WIDEST_TEXT))


def _blocks(widths: Sequence[float], keys: range) -> Iterator[list[int]]:
    block = list(keys)
    for i in range(len(keys), len(widths)):
        if sum(widths[j] + _PADDING for j in (*block, i)) > _TEXT_WIDTH:
            yield block
            block = list(keys)
        block.append(i)
    yield block


def _pages(lines: Sequence[str], heights: Sequence[int], used: float) -> Iterator[list[str]]:
    """`used` lines of the first are taken."""
    page = list[str]()
    for line, height in zip(lines, heights, strict=True):
        if page and used + height > _LINES_PER_TABLE:
            yield page
            page = []
            used = 0
        page.append(line)
        used += height if height == 1 else 1.3 * height  # Ragged lines are not full.
    yield page


def _cell(text: str, width: float, side: str) -> str:
    words = (_breakable(word, width) for word in text.split())
    return rf"\ragged{'right' if side == 'left' else 'left'} {' '.join(words)}"


def _breakable(word: str, width: float) -> str:
    pieces = re.findall(rf"[^,=\[_~@-]{{0,{_UNBROKEN}}}[,=\[_~@-]?", word)[:-1] if _width(word) > width else [word]
    pieces = [part for piece in pieces for part in (piece if _width(piece) > width else [piece])]
    return r"\allowbreak{}".join(map(_escaped, pieces))


def _escaped(text: str) -> str:
    return re.sub(r"[^\w ,.:;()/=+@'\"!?-]|_", lambda match: _character(match[0]), text, flags=re.ASCII)


def _character(character: str) -> str:
    is_accented_latin = ord(character) < 256 and len(unicodedata.normalize("NFD", character)) == 2
    return _SPECIAL.get(character) or (character if is_accented_latin else f"(U+{ord(character):04X})")
