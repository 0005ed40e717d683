"""The sentences that say where a comparison is not between equals."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import compress
from typing import Any

from rsqp_bench.analysis.merge import Merged
from rsqp_bench.analysis.results import Results
from rsqp_bench.report.advice import NAMES, joined, listed
from rsqp_bench.status import Status

_MOST_NAMES = 12
_LONGEST_MESSAGE = 200
_OLD_IPOPT = "3.12."
"""What the package ipyopt has."""


def remarks(results: Results, metric: str) -> Iterator[str]:
    """What qualifies any advice on these runs."""
    yield from _not_started(results)
    skipped = dict.fromkeys(compress(results.solvers, results.started), 0)
    for run in results.records:
        if run["status"] == Status.SKIPPED and run["solver"] in skipped:
            skipped[run["solver"]] += 1
    if counts := [f"{count} by {name}" for name, count in skipped.items() if count and len(skipped) > 1]:
        yield f"Cases that a solver skipped count as not solved: {listed(counts, _MOST_NAMES)}."
    missing = zip(results.solvers, (~results.was_run).sum(axis=1).tolist(), strict=True)
    if counts := [f"{count} of {name}" for name, count in missing if count]:
        yield (
            f"Some runs were never made: {listed(counts, _MOST_NAMES)}. The totals and profiles count them as not "
            "solved, and the tests leave them out."
        )
    restarted = zip(results.solvers, results.solved_by_restart.sum(axis=1).tolist(), strict=True)
    if counts := [f"{count} by {name}" for name, count in restarted if count]:
        yield f"Some cases were solved only after a restart, which no peer makes: {listed(counts, _MOST_NAMES)}."
    if names := list(compress(results.solvers, results.partly_counted(metric))):
        yield f"No wins and no profile, since some solved cases have no count of {NAMES[metric]}: {listed(names)}."
    if names := list(compress(results.solvers, results.started & ~results.counted(metric))):
        yield f"Left out of the comparison of {NAMES[metric]}, which they do not report: {listed(names, _MOST_NAMES)}."


def _not_started(results: Results) -> Iterator[str]:
    names = list(compress(results.solvers, ~results.started))
    if names and results.started.any():
        message = next(run["message"] for run in results.records if run["solver"] == names[0])[:_LONGEST_MESSAGE]
        cause = message if len(names) == 1 else f"for {names[0]}, {message}"
        yield f"{joined(names)} could not start on any case, which is no loss: {cause.rstrip('.')}."


def unequal_limits(merged: Merged) -> Iterator[str]:
    """Of folders that were merged."""
    if len(merged.limits) > 1:
        each = (", ".join(f"{key} {value:g}" for key, value in limits.items()) for limits in merged.limits)
        yield f"These runs had different limits, so the comparison may be unfair: {'; '.join(each)}."


def cut_down(shown: int, whole: int) -> Iterator[str]:
    """Of a report on some of a study's solvers."""
    if shown < whole:
        yield (
            f"This shows {shown} of the {whole} solvers in the study. "
            "Every test is that of the whole study, so its p-values are also corrected for the solvers not shown."
        )


def chosen_focus(focus: str | None, merged: Merged) -> Iterator[str]:
    """Of a focus that the study itself did not name."""
    if focus is not None and all(study.get("focus") != focus for study in merged.studies):
        yield (
            f"The study did not name {focus} as its focus. These p-values are corrected over that solver's pairs "
            "alone, and so overstate the evidence if it was chosen for its results."
        )


def old_ipopt(merged: Merged, solvers: Sequence[str]) -> Iterator[str]:
    """Of the peers that ran on a build which flatters the others' times."""
    peers = _peers(merged)
    if names := [name for name in solvers if str(peers.get(name, {}).get("version")).startswith(_OLD_IPOPT)]:
        first = peers[names[0]]
        yield (
            f"{joined(names)} ran on {_described(first)}. A current IPOPT can be over twice as fast on large "
            'problems, and pip install ".[ipopt]" brings one.'
        )


def installations(merged: Merged, solvers: Sequence[str]) -> Iterator[str]:
    """What each peer ran on."""
    peers = _peers(merged)
    names: dict[str, list[str]] = {}
    for name in filter(peers.__contains__, solvers):
        names.setdefault(_described(peers[name]), []).append(name)
    if names:
        yield f"The peers: {'; '.join(f'{listed(own, 3)} ran on {build}' for build, own in names.items())}."


def _peers(merged: Merged) -> dict[str, Mapping[str, Any]]:
    """Before format 6, a manifest has only the version of IPOPT."""
    peers = dict(merged.peers)
    for manifest in merged.manifests:
        versions = manifest.get("versions", {})
        for name, settings in manifest.get("study", {}).get("solvers", {}).items():
            kind = settings.get("solver", {}).get("use")
            if "peers" not in manifest and kind in ("ipopt", "ipopt-exact") and kind in versions:
                peers.setdefault(name, {"name": "IPOPT", "version": versions[kind]})
    return peers


def _described(peer: Mapping[str, Any]) -> str:
    parts = " and ".join(filter(None, [peer.get("linear_solver"), peer.get("blas")]))
    return " ".join(filter(None, [peer["name"], peer.get("version"), parts and f"with {parts}"]))
