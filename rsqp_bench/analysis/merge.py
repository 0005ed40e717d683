"""The runs of several result folders as one study."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rsqp_bench.errors import InputError
from rsqp_bench.records import Record, RunId, id_of, load_results, read_manifest


@dataclass
class Merged:
    """Runs, with what the folders' manifests say about them."""

    records: list[Record] = field(default_factory=list)
    manifests: list[dict[str, Any]] = field(default_factory=list)
    settings: dict[str, Any] = field(default_factory=dict)
    """Each solver's resolved settings, in the order of the studies."""

    @property
    def studies(self) -> list[dict[str, Any]]:
        return [manifest.get("study", {}) for manifest in self.manifests]


def merge(folders: Sequence[Path]) -> Merged:
    """A run found twice counts once. A solver whose name is taken by different runs gains its folder's name."""
    merged = Merged()
    runs: dict[RunId, Record] = {}
    names = [folder.resolve().name for folder in folders]
    for position, folder in enumerate(folders, 1):
        records = [record for record in load_results(folder) if not record["replica"]]
        manifest = read_manifest(folder)
        settings = manifest.get("study", {}).get("solvers", {})
        clashing = {name for name, own in settings.items() if merged.settings.get(name, own) != own}
        for record in records:
            earlier = runs.get(id_of(record))
            if (
                earlier is not None
                and earlier != record
                and (earlier["key"] is None or earlier["key"] != record["key"])
            ):
                clashing.add(record["solver"])
        suffix = names[position - 1] if names.count(names[position - 1]) == 1 else position
        renamed = {name: f"{name}@{suffix}" for name in clashing}
        for record in records:
            record["solver"] = renamed.get(record["solver"], record["solver"])
            runs.setdefault(id_of(record), record)
        merged.settings |= {renamed.get(name, name): own for name, own in settings.items()}
        merged.manifests.append(manifest)
    merged.records = list(runs.values())
    if not merged.records:
        raise InputError(f"there are no runs in {', '.join(map(str, folders))}")
    if len(tolerances := {record["tolerance"] for record in merged.records} - {None}) > 1:
        raise InputError(f"runs judged at different tolerances cannot share a report: {sorted(tolerances)}")
    return merged
