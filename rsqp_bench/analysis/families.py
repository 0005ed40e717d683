"""Which problems are the same, and which are too alike to count as independent evidence."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import chain, repeat, zip_longest
from typing import Any

from rsqp_bench.records import Record

WITHIN_NOISE = 10.0
"""Two values of one model may differ by so many times its noise, of which a few points give only a rough measure."""
_CLOSE_VARIANTS = re.compile(
    r"(ACOP|AVGAS|BLOCKQP|BLOWEY|CHARDIS|CRESC|CSFI|DEGENLP|DRUGDIS|DTOC1|DUAL|EIGEN|EXPFIT|GIGOMEZ|HAGER|HIMMELP|HUES"
    r"|LIPPERT|LISWET|LUBRIF|MOSARQP|NCVXQP|ORTHR|PDE|PORTFL|PRODPL|RDW2D|READING|ROSEPETAL|S365|SIMPLLP|SOSQP"
    r"|STNQP|TENBARS|TRAIN|TRUSPYR|ZAMB2|CYCLOOC|SPIN)[0-9A-Zm-]*"
    r"|(LUKVL)[EI](\d+)C?|(HS\d+)(?:LNP|MOD|NEW|I|EXP)?"
)
"""CUTEst problems that differ only in a constant, a formulation or a discretisation."""


def family_of(record: Record) -> str:
    """The family that the study set; otherwise the problem's name without its sizes, source or variation."""
    if record["family"]:
        return str(record["family"])
    name = re.split(r"[\[@~#]", record["problem"])[0] or record["problem"]
    match = _CLOSE_VARIANTS.fullmatch(name)
    return "".join(filter(None, match.groups())) if match else name


def joined_families(records: Iterable[Record], identical: dict[str, str]) -> dict[str, str]:
    """Each problem's family. Families that share a problem are one, since its sizes and variations are alike too."""
    joined = {record["problem"]: family_of(record) for record in records}
    for twin, original in identical.items():
        merged = joined[twin]
        kept = joined[original]
        if merged != kept:
            joined = {problem: kept if family == merged else family for problem, family in joined.items()}
    return joined


def twins(records: Iterable[Record]) -> dict[str, str]:
    """Each problem that is identical to an earlier one, start included, with that one's name."""
    own: dict[str, list[Record]] = defaultdict(list)
    for record in records:
        if record["start"] == 0 and record["signature"] and None not in record["signature"]:
            own[record["problem"]].append(record)
    found: dict[str, str] = {}
    originals: dict[tuple[Any, ...], list[str]] = defaultdict(list)
    for problem, runs in own.items():
        first = runs[0]
        # Black boxes that fail in different places look alike wherever both have values.
        kind = first["variation"] if first["simulations"] else None
        alike = originals[first["n"], first["m"], kind, *(f"{value:.6e}" for value in first["signature"])]
        if twin := next((other for other in alike if _agree(own[other], runs)), None):
            found[problem] = twin
        else:
            alike.append(problem)
    return found


def _agree(first: list[Record], second: list[Record]) -> bool:
    """Beside the start, and in where each solver ended. Format 1 has only the second."""
    prints = [next(filter(None, (run["fingerprint"] for run in runs)), [None]) for runs in (first, second)]
    if None not in (*prints[0], *prints[1]):
        if not all(math.isclose(a, b, rel_tol=1e-11) for a, b in zip(*prints, strict=False)):
            return False
        first = [run for run in first if run["solved"]]
    ends = {run["solver"]: run for run in second if run["objective"] is not None}
    pairs = [(run, ends[run["solver"]]) for run in first if run["solver"] in ends and run["objective"] is not None]
    # Rounding can part the runs of true twins, so one solver that agrees is enough.
    same = [
        math.isclose(a["objective"], b["objective"], rel_tol=1e-9) and a["iterations"] == b["iterations"]
        for a, b in pairs
    ]
    return any(same) if same else None not in (*prints[0], *prints[1])


def problem_change(old: Record, new: Record) -> str:
    """How the problems of two runs from the same start differ, in words; empty if they do not."""
    for key in ("n", "m", "inequalities", "bounded", "maximise"):
        if None not in (old[key], new[key]) and old[key] != new[key]:
            return f"{key} changed from {old[key]} to {new[key]}"
    noise = zip_longest(old["signature_noise"] or (), new["signature_noise"] or ())
    margins = [WITHIN_NOISE * max(a or 0.0, b or 0.0) for a, b in noise]
    return "the problem or its starting point changed" if differ(old["signature"], new["signature"], margins) else ""


def differ(first: list[float | None] | None, second: list[float | None] | None, margins: Sequence[float] = ()) -> bool:
    """Whether two signatures or fingerprints differ, where both are known, by more than rounding and their margins."""
    entries = zip(first or [], second or [], chain(margins, repeat(0.0)), strict=False)
    return any(
        not math.isclose(a, b, rel_tol=1e-8, abs_tol=1e-10 + margin)
        for a, b, margin in entries
        if a is not None and b is not None
    )
