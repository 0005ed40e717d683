"""YAML files as people write them, read strictly and with the line of every value."""

import codecs
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from rsqp_bench.errors import InputError, LocatedError, Where

MAX_BYTES = 1_000_000
MAX_VALUES = 200_000
"""After aliases are expanded."""
MAX_DEPTH = 30

_MERGE = "tag:yaml.org,2002:merge"
_BARE = "tag:yaml.org,2002:bare"
_FLOAT = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_SURROGATE = re.compile("[\ud800-\udfff]")
_INTEGER = re.compile(r"[-+]?\d+(_\d+)*")


@dataclass
class Document:
    """The data of a file, and where each part of it stands."""

    path: Path
    data: Any = None
    lines: dict[Where, int] = field(default_factory=dict)

    @contextmanager
    def locating(self) -> Iterator[None]:
        """Add the file and line to any input error raised in the block."""
        try:
            yield
        except LocatedError:
            raise
        except InputError as error:
            where = error.where
            while where and where not in self.lines:
                where = where[:-1]
            raise self.error(self.lines.get(where, 1), str(error)) from error

    def error(self, line: int, message: str) -> LocatedError:
        """An error at a line of this file."""
        return LocatedError(f"{self.path}:{line}: {message}")


def read_document(path: Path) -> Document:
    """Read a YAML file in UTF-8, UTF-16, UTF-32 or Windows-1252."""
    document = Document(path)
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise LocatedError(f"cannot read {path}: {error.strerror}") from error
    if len(content) > MAX_BYTES:
        raise LocatedError(f"{path} is larger than the limit of {MAX_BYTES:,} bytes")
    try:
        text = _decode(content)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise document.error(
            line, f"the byte {content[error.start]:#x} is not valid text; save the file as UTF-8"
        ) from error
    root = _compose(document, text)
    if root is None:
        raise document.error(1, "the file is empty")
    document.data = _Builder(document).build(root, ())
    return document


def as_number(text: str) -> int | float | None:
    """The number that a text spells, if any."""
    if _INTEGER.fullmatch(text) and len(text) < 100:
        return int(text)
    return float(text) if _FLOAT.fullmatch(text) else None


def _decode(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return content.decode("utf-32")
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16")
    if b"\0" in content[:2]:  # UTF-16 without a mark: a study begins with an ASCII character.
        return content.decode("utf-16-le" if content[0] else "utf-16-be")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        if not content.decode("utf-8", "ignore").isascii():
            raise  # Damaged UTF-8, which another encoding would misread without a word.
        return content.decode("cp1252")


class _Loader(yaml.SafeLoader):
    """Tells bare text, which may yet be a number, from text that is quoted or tagged as such."""

    def resolve(self, kind: Any, value: Any, implicit: Any) -> Any:
        tag = super().resolve(kind, value, implicit)
        return _BARE if kind is yaml.ScalarNode and implicit[0] and tag == self.DEFAULT_SCALAR_TAG else tag


def _compose(document: Document, text: str) -> yaml.Node | None:
    try:
        loader = _Loader(text)
        root: yaml.Node | None = loader.get_single_node()
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        if "'\\t'" in str(error.problem):
            raise document.error(line, "a tab is not allowed here; use spaces") from error
        if (space := text.find("\N{NO-BREAK SPACE}")) >= 0:
            line = text.count("\n", 0, space) + 1
            raise document.error(line, "YAML does not take a no-break space for a space; retype it") from error
        raise document.error(line, ", ".join(filter(None, (error.context, error.problem)))) from error
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise document.error(line, f"the character U+{error.character:04X} is not allowed") from error
    except (ValueError, OverflowError) as error:
        raise document.error(loader.line + 1, "this escape does not stand for a character") from error
    except RecursionError:
        raise document.error(1, f"values are nested beyond the limit of {MAX_DEPTH} levels") from None
    return root


class _Builder:
    """Nodes to plain data, counting as it goes so that aliases cannot multiply without limit."""

    def __init__(self, document: Document) -> None:
        self._document = document
        self._count = 0
        self._loader = yaml.SafeLoader("")

    def build(self, node: yaml.Node, where: Where, depth: int = 0) -> Any:
        self._count += 1
        if self._count > MAX_VALUES:
            raise self._error(node, f"the file expands, with its aliases, past the limit of {MAX_VALUES:,} values")
        if depth > MAX_DEPTH:
            raise self._error(node, f"values or aliases are nested beyond the limit of {MAX_DEPTH} levels")
        if not node.tag.startswith("tag:yaml.org,2002:") or "python" in node.tag:
            raise self._error(node, f"the tag {node.tag} is not supported")
        self._document.lines.setdefault(where, node.start_mark.line + 1)
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, where, depth + 1)
        if isinstance(node, yaml.SequenceNode):
            return [self.build(item, (*where, i), depth + 1) for i, item in enumerate(node.value)]
        return self._scalar(node)

    def _mapping(self, node: yaml.MappingNode, where: Where, depth: int) -> dict[str, Any]:
        own: dict[str, Any] = {}
        inherited: dict[str, Any] = {}
        for key_node, value_node in node.value:
            if not isinstance(key_node, yaml.ScalarNode):
                raise self._error(key_node, "a key must be plain text")
            key = key_node.value
            if key_node.tag == _MERGE:
                for part in value_node.value if isinstance(value_node, yaml.SequenceNode) else [value_node]:
                    if not isinstance(part, yaml.MappingNode):
                        raise self._error(key_node, "<< can merge only mappings")
                    inherited = self.build(part, where, depth) | inherited
            elif key in own:
                first = self._document.lines[*where, key]
                raise self._error(key_node, f"the key {key!r} is repeated; it first appears on line {first}")
            else:
                self._document.lines[*where, key] = key_node.start_mark.line + 1
                own[key] = self.build(value_node, (*where, key), depth)
        return inherited | own

    def _scalar(self, node: Any) -> Any:
        text = node.value
        kind = node.tag.rpartition(":")[2]
        if _SURROGATE.search(text):
            try:  # JSON writes a character beyond U+FFFF as a pair.
                text = text.encode("utf-16", "surrogatepass").decode("utf-16")
            except UnicodeDecodeError:
                raise self._error(node, "this escape does not stand for a character") from None
        if kind == "str":
            return text
        if kind == "bool" and text.lower() not in ("true", "false"):
            raise self._error(
                node, f"YAML reads {text} as a boolean; write true or false, or quote it if you mean the text"
            )
        # YAML 1.1 would read 1e-6 as text, 010 as 8 and 1:30 as 90.
        if (number := as_number(text)) is not None:
            return number
        if kind in ("bool", "null") or (kind == "float" and text.lower().lstrip("+-") in (".inf", ".nan")):
            return self._loader.construct_object(node)
        return text

    def _error(self, node: yaml.Node, message: str) -> LocatedError:
        return self._document.error(node.start_mark.line + 1, message)
