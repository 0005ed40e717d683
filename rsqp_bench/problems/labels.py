"""Numbers that come with labels, as those of a pandas table or a named tuple do."""

import re
from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from rsqp_bench.errors import InputError

_ZERO_FRACTION = re.compile(r"(?<![^\[,])(-?\d+)\.0(?![^\],])")


class Labelled(list[Any]):
    """Numbers in nested lists, which keep their labels on the way to a worker."""

    def __init__(self, numbers: list[Any], labels: list[str]) -> None:
        super().__init__(numbers)
        self.labels = labels

    def __repr__(self) -> str:
        return f"{super().__repr__()} for {self.labels}"


def labels_of(given: Any) -> list[str] | None:
    """One for each number, row by row."""
    if isinstance(given, Labelled):
        return given.labels
    if isinstance(given, tuple) and hasattr(given, "_fields") and np.ndim(given) == 1:
        return list(given._fields)
    if hasattr(given, "axes") and hasattr(given, "to_numpy"):
        return [",".join(map(str, _flat(place))) for place in product(*given.axes)]
    if isinstance(given, list | tuple) and any(rows := list(map(labels_of, given))):  # A table with numbered rows.
        return [f"{i},{label}" for i, row in enumerate(rows) for label in row or range(np.size(given[i]))]
    return None


def in_order_of(given: Any, names: Sequence[str], has_indices: bool) -> Any:
    """The numbers by their labels, if those are the names or, with `has_indices`, what stands in their brackets."""
    if (labels := labels_of(given)) is None or len(labels) != len(names):
        return given
    labels = list(map(_without_zero_fractions, labels))
    names = list(map(_without_zero_fractions, names))
    indices = [name.rpartition("[")[2].rstrip("]").replace("'", "") for name in names]
    if 1 in np.shape(given) and not any("," in index for index in indices):  # A table with one row or one column.
        labels = _without_shared_part(labels)
    places = {label: i for i, label in enumerate(labels)}
    swapped = {",".join(label.split(",")[::-1]) for label in labels}
    if has_indices and swapped == set(indices) != places.keys():
        raise InputError("the labels are the parameter's indices the other way round; transpose the table")
    for wanted in [names, indices] if has_indices else [names]:
        if len(places) == len(labels) and places.keys() == set(wanted):
            return np.ravel(given)[[places[each] for each in wanted]]
        # Numbers may only count the rows, but a word that is right shows that labels were meant.
        if _words(labels) & _words(wanted) or _is_out_of_order(labels, wanted):
            raise InputError(f"the labels {labels!s:.60} are not those of the parameters, {list(wanted)!s:.60}")
    return given


def _without_zero_fractions(label: str) -> str:
    """A grid of times mixes 1 and 0.5, of which pandas makes 1.0 and 0.5."""
    return _ZERO_FRACTION.sub(r"\1", label)


def _words(labels: Sequence[str]) -> set[str]:
    return {part for label in labels for part in label.split(",") if part[:1].isalpha()}


def _is_out_of_order(labels: Sequence[str], wanted: Sequence[str]) -> bool:
    """Whether one axis has some labels of an index, and is not that index in its order."""
    indices = _by_axis(wanted)
    for axis in _by_axis(labels):
        distinct = list(dict.fromkeys(axis))
        only_counts = distinct == list(map(str, range(len(distinct))))
        if not only_counts and axis not in indices and any(set(axis) & set(index) for index in indices):
            return True
    return False


def _by_axis(labels: Sequence[str]) -> list[tuple[str, ...]]:
    return list(zip(*(label.split(",") for label in labels), strict=False))


def _without_shared_part(labels: list[str]) -> list[str]:
    rows, _, columns = zip(*(label.partition(",") for label in labels), strict=True)
    return list(columns if len(set(rows)) == 1 and all(columns) else rows)


def _flat(place: tuple[Any, ...]) -> list[Any]:
    return [part for label in place for part in (label if isinstance(label, tuple) else [label])]
