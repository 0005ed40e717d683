"""A history as a table, a page and a few lines of text."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from rsqp_bench.analysis.chronology import Snapshot
from rsqp_bench.analysis.history import COSTS, Entry, Standing
from rsqp_bench.analysis.regression import Verdict
from rsqp_bench.files.folder import replace_file
from rsqp_bench.files.text import printable
from rsqp_bench.records import DEFAULT_METRIC
from rsqp_bench.report.advice import NAMES
from rsqp_bench.report.formats import as_csv
from rsqp_bench.report.html import COLOURS, rendered

PAGE = "history.html"
TABLE = "history.csv"
_SHORT_COMMIT = 8
_TALLIES = ("runs", "solved", "regressions", "improvements", "new", "gone", "incomparable")
_LONGEST_LINE = 240


@dataclass(frozen=True)
class History:
    """What `write_history` has found."""

    entries: Sequence[Entry]
    """From the oldest. Each has a `snapshot`, whose `commit` is empty if its folder records none."""
    folder: Path
    notes: Sequence[str]

    @property
    def failures(self) -> list[str]:
        """The commits at which the gate would have failed. A folder that records none is named instead."""
        return [_name(entry.snapshot) for entry in self.entries if entry.regressions]

    @property
    def gains(self) -> list[str]:
        """Likewise those with an improvement."""
        return [_name(entry.snapshot) for entry in self.entries if entry.improvements]

    def __str__(self) -> str:
        lines = [self.headline, *self.notes]
        for title, verdict in ("The gate would have failed at", Verdict.REGRESSION), ("Gains at", Verdict.IMPROVEMENT):
            if own := [line for entry in self.entries if (line := _line(entry, verdict))]:
                lines += ["", f"{title}:", *own]
        return "\n".join([*map(printable, lines), "", f"The page, with every commit's findings: {self.folder / PAGE}"])

    @property
    def headline(self) -> str:
        """One sentence."""
        results = "1 result" if len(self.entries) == 1 else f"{len(self.entries)} results"
        failures = len(self.failures) or "none"
        return f"Of {results}, the gate would have failed at {failures}, and {len(self.gains) or 'none'} had a gain."


def write(history: History) -> None:
    """The caller holds the folder's lock."""
    replace_file(history.folder / TABLE, _table(history.entries).encode(errors="replace"))
    replace_file(history.folder / PAGE, _page(history).encode(errors="replace"))


def _name(snapshot: Snapshot) -> str:
    return snapshot.commit or str(snapshot.folders[0])


def _label(snapshot: Snapshot) -> str:
    if not snapshot.commit:
        return snapshot.folders[0].resolve().name
    return snapshot.commit[:_SHORT_COMMIT] + ("" if snapshot.clean else " (edited)")


def _date(snapshot: Snapshot) -> str:
    return "" if snapshot.time is None else datetime.fromtimestamp(snapshot.time, UTC).isoformat()


def _line(entry: Entry, verdict: Verdict) -> str:
    """The first finding of this kind, and how many more there are."""
    found = [each for standing in entry.standings.values() for each in standing.findings if each.verdict is verdict]
    if not found:
        return ""
    more = (entry.regressions if verdict is Verdict.REGRESSION else entry.improvements) - 1
    where = " ".join(filter(None, [_label(entry.snapshot), entry.snapshot.subject]))
    line = f"  {where}: {found[0].solver} on {found[0].subject}: {found[0].reason}"[:_LONGEST_LINE]
    return f"{line}; and {more} more" if more else line


def _table(entries: Sequence[Entry]) -> str:
    headers = ["commit", "clean", "date", "subject", "folder", "solver", "gate", *_TALLIES]
    return as_csv([*headers, *COSTS, *(f"{key}_trend" for key in COSTS)], _rows(entries))


def _rows(entries: Sequence[Entry]) -> Iterator[list[Any]]:
    for entry in entries:
        snapshot = entry.snapshot
        about = [snapshot.commit, snapshot.clean, _date(snapshot), snapshot.subject, list(map(str, snapshot.folders))]
        for solver, standing in entry.standings.items():
            gate = "" if entry.baseline is None else "failed" if standing.regressions else "passed"
            tallies = [getattr(standing, name) for name in _TALLIES]
            yield [*about, solver, gate, *tallies, *standing.means.values(), *standing.trends.values()]
        for solver, count in entry.gone.items():
            yield [*about, solver, "", *(count * (name == "gone") for name in _TALLIES), *[None] * (2 * len(COSTS))]


def _page(history: History) -> str:
    entries = history.entries
    standings = [standing for entry in entries for standing in entry.standings.values()]
    costs = [key for key in COSTS if any(not math.isnan(standing.trends[key]) for standing in standings)]
    data = {
        "colours": COLOURS,
        "names": NAMES,
        "solvers": list(dict.fromkeys(solver for entry in entries for solver in entry.standings)),
        "entries": [
            {
                "label": _label(entry.snapshot),
                "commit": entry.snapshot.commit,
                "date": _date(entry.snapshot),
                "subject": entry.snapshot.subject,
                "folders": list(map(str, entry.snapshot.folders)),
                "baseline": entry.baseline and _label(entry.baseline),
                "departed": entry.departed,
                "standings": [_shown(solver, standing, costs) for solver, standing in entry.standings.items()],
            }
            for entry in entries
        ],
    }
    first = DEFAULT_METRIC if DEFAULT_METRIC in costs else next(iter(costs), None)
    title = " + ".join(dict.fromkeys(filter(None, (entry.snapshot.name for entry in entries)))) or "results"
    metrics = {key: NAMES[key] for key in costs}
    return rendered("history.html", title=title, history=history, data=data, metrics=metrics, first=first)


def _shown(solver: str, standing: Standing, costs: Sequence[str]) -> dict[str, Any]:
    return {
        "solver": solver,
        **{name: getattr(standing, name) for name in _TALLIES},
        "trends": {key: _rounded(standing.trends[key]) for key in costs},
        "means": {key: _rounded(standing.means[key]) for key in costs},
        "findings": [[each.verdict, each.subject, each.reason, each.log] for each in standing.findings],
    }


def _rounded(value: float) -> float | None:
    return None if math.isnan(value) else float(f"{value:.4g}")
