"""Users' text, made safe to show."""

import re

_MARKDOWN = re.compile(r"[\\`*|~$]|(?<![^\W_])_|_(?![^\W_])|(?<=\])[(\[]")
_BLOCK = re.compile(r"^(\d+(?=[.)](?: |$))|(?=[-+#=]))(.)")


def printable(text: str) -> str:
    """Without the control characters that would break a line or drive a terminal."""
    return text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)


def markdown_text(text: str) -> str:
    """Text that Markdown shows as it is."""
    return _MARKDOWN.sub(r"\\\g<0>", printable(text)).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def markdown_paragraph(text: str) -> str:
    """The same at the start of a line, where it could begin a heading or a list."""
    return _BLOCK.sub(r"\1\\\2", markdown_text(text).lstrip())
