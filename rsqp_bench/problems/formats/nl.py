"""AMPL's .nl files, as David Gay's "Writing .nl Files" describes them. What cannot be read exactly is refused."""

import codecs
import gc
import math
import re
import struct
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rsqp_bench.arrays import Vector
from rsqp_bench.errors import InputError
from rsqp_bench.problems.box import Box
from rsqp_bench.problems.formats.compiled import Compiled, compiled_once
from rsqp_bench.problems.formats.graph import Graph
from rsqp_bench.problems.formats.nl_expressions import Expressions
from rsqp_bench.problems.formats.nl_tokens import BinaryTokens, TextTokens, Tokens
from rsqp_bench.problems.statement import Statement, with_scaling_factors

MAX_BYTES = 1_000_000_000
MAX_SIZE = 5_000_000
"""Of variables, of constraints and of defined variables."""

NO_OBJECTIVE = "none"
"""In place of an objective's number: only the constraints are read."""

_HEADER = re.compile(rb"(?:[^\r\n]*(?:\r\n|\r|\n)){10}")
_HEADER_FIELDS = (3, 2, 2, 2, 2, 2, 2, 2, 5)
"""The fewest numbers on each line after the first."""
_SEGMENTS = {
    "C": "i",
    "O": "ii",
    "V": "iii",
    "S": "iis",
    "J": "ii",
    "G": "ii",
    "x": "i",
    "d": "i",
    "k": "i",
    "r": "",
    "b": "",
}
_SIDES = {"0": "dd", "1": "d", "2": "d", "3": "", "4": "d", "5": "ii"}
SCALING_FACTOR = "scaling_factor"
_SPECIAL_SETS = ("sosno", "sos")


def read_nl(path: str | Path, objective: int | str | None = None) -> Statement:
    """The problem in a file, with the names from the .col and .row files beside it if they fit."""
    return read_with_duals(Path(path), objective, is_cached=True)[0]


def read_with_duals(path: Path, objective: int | str | None, is_cached: bool) -> tuple[Statement, dict[str, Vector]]:
    """Also the starting `dual` values and IPOPT's suffixes for those of the bounds, where the file has them."""
    try:
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"{path} is larger than the limit of {MAX_BYTES:,} bytes")
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    model = compile_nl(content, str(path), objective, is_cached)
    names = _names(path.with_suffix(".col"), model.x0.size, 0), _names(path.with_suffix(".row"), model.m, None)
    content = content.removeprefix(codecs.BOM_UTF8)
    chosen = -1 if isinstance(objective, str) else objective
    problem = model.problem(path.stem, *names).with_nl_file(content, chosen)
    return with_scaling_factors(problem, model.extra.get(SCALING_FACTOR, np.ones(problem.n))), model.extra


def compile_nl(content: bytes, origin: str, objective: int | str | None = None, is_cached: bool = True) -> Compiled:
    """`origin` names the content in errors."""
    with _collector_paused():
        source = repr(objective).encode() + content if is_cached else None
        return compiled_once(source, lambda: _compiled(_Reader(content, origin).read(objective)))


class Symbolic(NamedTuple):
    """A file's model as SX expressions. f is minimised."""

    x: Any
    f: Any
    c: Any
    x0: Vector
    bounds: Box
    constraint_bounds: Box
    maximise: bool
    duals: dict[str, Vector]


def read_symbolic(content: bytes, origin: str) -> Symbolic:
    """For a model with one objective."""
    with _collector_paused():
        return _Reader(content, origin).read(None)


def _compiled(model: Symbolic) -> Compiled:
    return replace(Compiled.of(*model[:-1]), extra=model.duals)


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Reading makes millions of tuples, none of them garbage; searching them took a quarter of the time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def _names(path: Path, count: int, spare: int | None) -> Sequence[str] | None:
    """A .row file goes on with the objectives."""
    with suppress(OSError):
        names = path.read_text(encoding="utf-8-sig", errors="replace").splitlines()
        if len(names) == count or (spare is None and len(names) > count):
            return names[:count]
    return None


class _Reader:
    def __init__(self, content: bytes, origin: str) -> None:
        self._origin = origin
        try:
            self._tokens = self._header(content.removeprefix(codecs.BOM_UTF8))
        except InputError as error:
            raise InputError(f"{origin}: {error}") from None
        self._graph = Graph(self._n)
        self._expressions = Expressions(self._tokens, self._graph, self._variable)
        self._parts: dict[tuple[str, int], Any] = {}
        """What each segment gave, by its letter and number."""
        self._x0 = np.zeros(self._n)
        self._columns = list[int]()
        self._duals: dict[str, Vector] = {}

    def read(self, objective: int | str | None) -> Symbolic:
        try:
            while self._tokens.has_more():
                letter, fields = self._tokens.keyed(_SEGMENTS)
                self._segment(letter, fields)
        except InputError as error:
            raise InputError(f"{self._origin}, {self._tokens.place()}: {error}") from None
        except (IndexError, struct.error):
            raise InputError(f"{self._origin} is truncated: it ends inside a segment") from None
        except ValueError as error:
            raise InputError(f"{self._origin} is damaged at {self._tokens.place()}: {error}") from None
        try:
            self._check_complete()
            return self._assembled(objective)
        except InputError as error:
            raise InputError(f"{self._origin}: {error}") from None

    def _header(self, content: bytes) -> Tokens:
        if content[:1] not in (b"g", b"b"):
            raise InputError("not a .nl file, which begins with g or b")
        if (match := _HEADER.match(content)) is None:
            raise InputError("the file is truncated within its header")
        lines = [line.partition(b"#")[0].split() for line in match[0].splitlines()[1:]]
        for number, (words, fewest) in enumerate(zip(lines, _HEADER_FIELDS, strict=True), 2):
            if len(words) < fewest or not all(word.isdigit() and len(word) < 20 for word in words):
                raise InputError(f"line {number} of the header is damaged")
        sizes, nonlinear, _, _, functions, discrete, entries, _, defined = (
            [*map(int, words), 0, 0, 0] for words in lines
        )
        for count, what in (
            (sum(discrete), "integer or binary variables"),
            (nonlinear[2] + nonlinear[3], "complementarity constraints"),
            (functions[1], "external functions"),
            (sizes[5], "logical constraints"),
        ):
            if count:
                raise InputError(f"the model has {what} ({count}), which are not supported")
        self._n, self._m, self._objectives = sizes[:3]
        self._defined = sum(defined)
        self._entries = dict(zip("JG", entries, strict=False))
        if (size := max(*sizes[:3], self._defined)) > MAX_SIZE:
            raise InputError(f"the header gives a size of {size:,}, past the limit of {MAX_SIZE:,}")
        if not self._n:
            raise InputError("the model has no variables")
        if size > len(content):
            raise InputError(f"the file is truncated: it is too short for the size {size:,} in its header")
        if content.startswith(b"b"):
            return BinaryTokens(content, match.end(), ">" if functions[2] == 2 else "<")
        text = [line.decode("latin-1") for line in content.splitlines()]
        if not content.endswith((b"\n", b"\r")) and text[-1].strip() and "#" not in text[-1]:
            raise InputError("the file is truncated: its last line has no end, so its last number may be cut short")
        return TextTokens(text, len(lines) + 1)

    def _segment(self, letter: str, fields: list[Any]) -> None:
        counts = {
            "C": self._m,
            "J": self._m,
            "O": self._objectives,
            "G": self._objectives,
            "V": self._n + self._defined,
        }
        key = letter, fields[0] if letter in counts else 0
        if letter in counts and not (self._n if letter == "V" else 0) <= key[1] < counts[letter]:
            raise ValueError(f"there is no {letter}{key[1]}")
        if key in self._parts and letter != "S":
            raise ValueError(f"the segment {letter} is repeated")
        self._parts[key] = self._content(letter, fields)

    def _content(self, letter: str, fields: list[Any]) -> Any:
        graph = self._graph
        match letter:
            case "C":
                return self._expressions.read()
            case "O" if fields[1] in (0, 1):
                return self._expressions.read(), bool(fields[1])
            case "V":
                terms = [
                    self._term(self._variable(j), value) for j, value in self._pairs(fields[1], self._n + self._defined)
                ]
                return graph.reduce("plus", [*terms, self._expressions.read()])
            case "J" | "G":
                pairs = self._pairs(fields[1], self._n)
                if len(dict(pairs)) < len(pairs):
                    raise ValueError("a variable is listed twice")
                self._entries[letter] -= len(pairs)
                self._columns += [j for j, _ in pairs] if letter == "J" else []
                return [self._term(j, value) for j, value in pairs if value]
            case "x":
                for j, value in self._pairs(fields[0], self._n):
                    self._x0[j] = value
            case "d":
                self._keep_duals("dual", self._pairs(fields[0], self._m), self._m)
            case "k":
                return [self._tokens.fields("i")[0] for _ in range(fields[0])]
            case "S":
                entries = [self._tokens.fields("id" if fields[0] & 4 else "ii") for _ in range(fields[1])]
                if fields[2] in _SPECIAL_SETS and any(value for _, value in entries):
                    raise InputError("the model has special ordered sets, which are not supported")
                if fields[2] in ("ipopt_zL_in", "ipopt_zU_in", SCALING_FACTOR) and not fields[0] & 3:
                    self._keep_duals(fields[2], entries, self._n)
            case "r" | "b":
                return [self._sides() for _ in range(self._m if letter == "r" else self._n)]
            case _:
                raise ValueError("an objective is neither minimised nor maximised")
        return None

    def _keep_duals(self, name: str, pairs: Sequence[Any], size: int) -> None:
        self._duals[name] = np.zeros(size)
        for j, value in pairs:
            if 0 <= j < size and math.isfinite(value):
                self._duals[name][j] = value

    def _pairs(self, count: int, limit: int) -> list[tuple[int, float]]:
        pairs = [(j, value) for j, value in (self._tokens.fields("id") for _ in range(count))]
        if count < 0 or not all(0 <= j < limit and math.isfinite(value) for j, value in pairs):
            raise ValueError("a list holds an index out of range, or a number that is not finite")
        return pairs

    def _sides(self) -> tuple[float, float]:
        kind, values = self._tokens.keyed(_SIDES)
        if kind == "5":
            raise InputError("the model has complementarity constraints, which are not supported")
        return values[0] if kind in "024" else -math.inf, values[-1] if kind in "014" else math.inf

    def _term(self, node: int, factor: float) -> int:
        return node if factor == 1 else self._graph.apply("times", self._graph.constant(factor), node)

    def _variable(self, index: int) -> int:
        if not 0 <= index < self._n and ("V", index) not in self._parts:
            raise ValueError(f"the variable v{index} is not defined")
        return index if index < self._n else int(self._parts["V", index])

    def _check_complete(self) -> None:
        """The header's counts are what reveals a file that was cut between two segments."""
        found = Counter(letter for letter, _ in self._parts)
        due = {"C": self._m, "O": self._objectives, "r": min(self._m, 1), "b": 1}
        faults = [f"a segment {letter} is missing" for letter, count in due.items() if found[letter] < count]
        faults += [f"its {letter} segments do not match the header" for letter, left in self._entries.items() if left]
        totals = np.cumsum(np.bincount(np.array(self._columns, dtype=int), minlength=self._n))[:-1].tolist()
        if self._parts.get(("k", 0), totals) != totals:
            faults.append("its J segments do not match its column counts")
        if faults:
            raise InputError(f"the file is truncated or damaged: {faults[0]}")

    def _assembled(self, objective: Any) -> Symbolic:
        parts = self._parts
        graph = self._graph
        count = self._objectives
        if objective is None and count > 1:
            raise InputError(
                f"the model has {count} objectives; choose one with `objective`, from 0, or remove the others"
            )
        if objective not in (None, NO_OBJECTIVE) and objective not in range(count):
            raise InputError(f"there is no objective {objective!r}: the model has {count}, counted from 0")
        goal, maximise = parts.get(("O", objective or 0), (graph.constant(0.0), False))
        sums = [
            [goal, *parts.get(("G", objective or 0), ())],
            *([parts["C", i], *parts.get(("J", i), ())] for i in range(self._m)),
        ]
        x, outputs = graph.symbolic([graph.reduce("plus", terms) for terms in sums])
        # The problem checks these, since it knows the names.
        boxes = (Box(*np.reshape(parts.get((letter, 0), []), (-1, 2)).T) for letter in "br")
        f = -outputs[0] if maximise else outputs[0]
        return Symbolic(x, f, outputs[1:, 0], self._x0, next(boxes), next(boxes), maximise, self._duals)
