"""The kinds of problem in a study: by tag, by size, by degrees of freedom, by constraints and by variation."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import combinations, pairwise

import numpy as np

from rsqp_bench.errors import unknown
from rsqp_bench.records import Record

Kinds = dict[str, frozenset[str]]
"""The problems of each."""

_USUAL_SIZES = (10, 100)
_USUAL_FREEDOM = (2, 10)
_ROUND = [digit * 10**power for power in range(9) for digit in (1, 2, 5)]
_BETTER = 0.75
"""The usual bins give way to others whose largest has at most this share of the problems in theirs."""


def kinds_of(runs: Iterable[Record]) -> Kinds:
    """Those that occur. The steps of a sequence must already be cases."""
    known: dict[str, Record] = {}
    tagged: dict[str, set[str]] = defaultdict(set)
    varied: dict[str, set[str]] = defaultdict(set)
    for run in runs:
        if run["n"] is not None and run["m"] is not None:
            known.setdefault(run["problem"], run)
        for tag in run["tags"] or ():
            tagged[f"tag {tag}"].add(run["problem"])
        varied[f"variation {run['variation'] or 'original'}"].add(run["problem"])
    if list(varied) == ["variation original"]:
        varied.clear()
    sizes = {problem: run["n"] for problem, run in known.items()}
    freedom = {problem: run["n"] - run["m"] + (run["inequalities"] or 0) for problem, run in known.items()}
    found = dict(tagged)
    found |= _binned(sizes, _USUAL_SIZES, ("n up to {1}", "n from {0} to {1}", "n over {0}", "n of {1}"))
    degrees = ("up to {1}", "{0} to {1}", "over {0}", "exactly {1}")
    found |= _binned(freedom, _USUAL_FREEDOM, [f"{each} degrees of freedom" for each in degrees])
    found |= dict(_by_constraints(known))
    return {name: frozenset(problems) for name, problems in (found | varied).items() if problems}


def named_kind(name: str, kinds: Kinds) -> str:
    """A tag or a variation may be named without that word."""
    for whole in (name, f"tag {name}", f"variation {name}"):
        if whole in kinds:
            return whole
    raise unknown("kind of problem", name, kinds)


def _by_constraints(known: Mapping[str, Record]) -> Iterator[tuple[str, set[str]]]:
    for name, is_linear in ("linear constraints", True), ("nonlinear constraints", False):
        yield name, {problem for problem, run in known.items() if run["linear"] == is_linear}
    unequal = {problem for problem, run in known.items() if run["inequalities"]}
    bounded = {problem for problem, run in known.items() if run["bounded"]}
    if unequal or bounded:
        free = {problem for problem, run in known.items() if not run["m"]} - bounded
        yield "unconstrained", free
        yield "equalities alone", known.keys() - unequal - bounded - free
        yield "bounds, no inequalities", bounded - unequal
        yield "inequalities", unequal


def _binned(values: Mapping[str, int], usual: Sequence[int], names: Sequence[str]) -> dict[str, set[str]]:
    """`names` are those of the lowest bin, of one between, of the highest, and of one with a single value."""
    lowest, between, highest, single = names
    bins = {}
    for low, high in pairwise([-np.inf, *_edges(list(values.values()), usual), np.inf]):
        if low == -np.inf:
            name = lowest.format(low, high)
        elif high == np.inf:
            name = highest.format(low)
        else:
            name = (between if high > low + 1 else single).format(low + 1, high)
        bins[name.replace(" 1 degrees", " 1 degree")] = {
            problem for problem, value in values.items() if low < value <= high
        }
    return bins


def _edges(values: Sequence[int], usual: Sequence[int]) -> Sequence[int]:
    """One or two round numbers that part these values as evenly as may be."""

    def counts(edges: Sequence[int]) -> list[int]:
        return sorted(np.bincount(np.searchsorted(edges, values)).tolist(), reverse=True)

    inside = [each for each in _ROUND if min(values, default=0) <= each < max(values, default=0)]
    if not inside:
        return usual
    best = min([*combinations(inside, 1), *combinations(inside, 2)], key=lambda edges: counts(edges)[:2])
    return best if counts(best)[0] <= _BETTER * counts(usual)[0] else usual
