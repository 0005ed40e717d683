"""The items of a .nl file's body, in its text and its binary form."""

import struct
from typing import Any, Protocol


class Tokens(Protocol):
    """Each method raises `IndexError`, `ValueError` or `struct.error` on what it cannot read."""

    def has_more(self) -> bool:
        """Whether anything is left."""

    def keyed(self, formats: dict[str, str]) -> tuple[str, list[Any]]:
        """A letter, and the fields that `formats` gives for it: i, h and d for numbers, and s for a name."""

    def fields(self, form: str) -> list[Any]:
        """Fields with no letter before them."""

    def place(self) -> str:
        """For messages."""


class TextTokens:
    """One item a line. Whatever follows the fields is a comment."""

    def __init__(self, lines: list[str], position: int) -> None:
        self._lines = lines
        self._position = position

    def has_more(self) -> bool:
        while self._position < len(self._lines) and not self._lines[self._position].partition("#")[0].strip():
            self._position += 1
        return self._position < len(self._lines)

    def keyed(self, formats: dict[str, str]) -> tuple[str, list[Any]]:
        line = self._next()
        if line[0] not in formats:
            raise ValueError(f"{line[:20]!r} is not expected here")
        return line[0], _converted(line[1:], formats[line[0]])

    def fields(self, form: str) -> list[Any]:
        return _converted(self._next(), form)

    def place(self) -> str:
        return f"line {self._position}"

    def _next(self) -> str:
        while True:
            line = self._lines[self._position].partition("#")[0].strip()
            self._position += 1
            if line:
                return line


def _converted(text: str, form: str) -> list[Any]:
    if len(words := text.split()) != len(form) or "_" in "".join(words[: len(form) - form.endswith("s")]):
        raise ValueError(f"{text[:30]!r} is not the {len(form)} fields that are expected here")
    return [
        float(word) if kind == "d" else word if kind == "s" else int(word)
        for word, kind in zip(words, form, strict=True)
    ]


class BinaryTokens:
    """Letters are bytes, and numbers are packed in the byte order that the header gives."""

    def __init__(self, content: bytes, position: int, order: str) -> None:
        self._content = content
        self._position = position
        self._unpackers = {kind: struct.Struct(order + kind) for kind in "ihd"}

    def has_more(self) -> bool:
        return self._position < len(self._content)

    def keyed(self, formats: dict[str, str]) -> tuple[str, list[Any]]:
        letter = chr(self._content[self._position])
        self._position += 1
        if letter not in formats:
            raise ValueError(f"{letter!r} is not expected here")
        return letter, self.fields(formats[letter])

    def fields(self, form: str) -> list[Any]:
        return [self._field(kind) for kind in form]

    def place(self) -> str:
        return f"byte {self._position}"

    def _field(self, kind: str) -> Any:
        unpacker = struct.Struct(f"{self._field('i')}s") if kind == "s" else self._unpackers[kind]
        (value,) = unpacker.unpack_from(self._content, self._position)
        self._position += unpacker.size
        return value.decode("latin-1") if kind == "s" else value
