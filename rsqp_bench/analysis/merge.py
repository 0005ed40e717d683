"""The runs of several result folders as one study."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from rsqp_bench.analysis.families import differ, problem_change
from rsqp_bench.errors import InputError
from rsqp_bench.records import Record, RunId, as_cases, id_of, load_results, read_manifest, same_settings

_LIMITS = ("iterations", "seconds", "cpu_seconds")


@dataclass
class Merged:
    """Runs, with what the folders' manifests say about them."""

    records: list[Record] = field(default_factory=list)
    replicas: list[Record] = field(default_factory=list)
    manifests: list[dict[str, Any]] = field(default_factory=list)
    settings: dict[str, Any] = field(default_factory=dict)
    """Each solver's resolved settings, in the order of the studies."""
    peers: dict[str, Any] = field(default_factory=dict)
    """What each peer ran on."""

    @property
    def tolerances(self) -> list[float]:
        """From the loosest."""
        return sorted({record["tolerance"] for record in self.records} - {None}, reverse=True)

    @property
    def studies(self) -> list[dict[str, Any]]:
        return [manifest.get("study", {}) for manifest in self.manifests]

    @property
    def limits(self) -> list[dict[str, float]]:
        """The distinct limits on a run."""
        stated = (each for study in self.studies for each in study.get("merged_limits") or [study.get("limits")])
        known = [{key: each[key] for key in _LIMITS if each.get(key) is not None} for each in stated if each]
        return [each for i, each in enumerate(known) if each not in known[:i]]

    @cached_property
    def kinds(self) -> dict[str, frozenset[str]]:
        """The problems of each kind."""
        from rsqp_bench.analysis.kinds import kinds_of  # `compare` must not wait for NumPy.

        return kinds_of(self.records)

    def as_manifest(self) -> dict[str, Any]:
        """For a folder that holds all these runs. The first study's choices stand, as in a report on the folders."""
        studies = self.studies
        problems = {problem["name"]: problem for study in studies for problem in study.get("problems", [])}
        study = studies[0] | {
            "name": " + ".join(dict.fromkeys(study.get("name", "results") for study in studies)),
            "problems": list(problems.values()),
            "solvers": self.settings,
            "best_known": {name: own for study in studies[::-1] for name, own in study.get("best_known", {}).items()},
            "same_minimum": any(study.get("same_minimum") for study in studies),
        }
        if len(self.limits) > 1:
            study["merged_limits"] = self.limits
        first = self.manifests[0]
        shared: list[str] = [key for key in ("versions", "code", "machine", "git") if key in first]
        agreed = {key: first[key] for key in shared if all(each.get(key) == first[key] for each in self.manifests)}
        return {"study": study, **agreed, "peers": self.peers}


def merge(folders: Sequence[Path]) -> Merged:
    """A run found twice counts once. A problem or a solver whose name is taken by another gains its folder's name."""
    merged = Merged()
    runs: dict[tuple[RunId, float | None], Record] = {}
    tolerances: set[frozenset[float]] = set()
    names = [folder.resolve().name for folder in folders]
    for position, folder in enumerate(folders, 1):
        stored = as_cases(load_results(folder))
        records = [record for record in stored if not record["replica"]]
        ids_before = list(map(id_of, records))
        manifest = read_manifest(folder)
        study = manifest.get("study", {})
        settings = study.get("solvers", {})
        suffix = names[position - 1] if names.count(names[position - 1]) == 1 else str(position)
        own_tolerances = frozenset(record["tolerance"] for record in records) - {None}
        tolerances |= {own_tolerances} if own_tolerances else set()
        place = partial(_place, by_tolerance=len(own_tolerances) > 1)
        _rename_other_problems(records, list(runs.values()), suffix)
        for record in records:
            if record["require_minimum"] is None:  # Formats 1 and 2 have it in the manifest alone.
                record["require_minimum"] = study.get("require_minimum", False) if study else None
        clashing = {
            name for name, own in settings.items() if own and not same_settings(merged.settings.get(name, own), own)
        }
        for record in records:
            earlier = runs.get(place(record))
            if (
                earlier is not None
                and earlier != record
                and (earlier["key"] is None or earlier["key"] != record["key"])
            ):
                clashing.add(record["solver"])
        renamed = {name: f"{name}@{suffix}" for name in clashing}
        for record in records:
            record["solver"] = renamed.get(record["solver"], record["solver"])
            runs.setdefault(place(record), record)
        new_ids = dict(zip(ids_before, map(id_of, records), strict=True))
        for replica in (record for record in stored if record["replica"] and id_of(record) in new_ids):
            problem, solver, _ = new_ids[id_of(replica)]
            merged.replicas.append(Record(replica | {"problem": problem, "solver": solver}))
        merged.settings |= {renamed.get(name, name): own for name, own in settings.items()}
        merged.peers |= {renamed.get(name, name): own for name, own in manifest.get("peers", {}).items()}
        merged.manifests.append(manifest)
    merged.records = list(runs.values())
    if not merged.records:
        raise InputError(f"there are no runs in {', '.join(map(str, folders))}")
    if len(tolerances) > 1:
        found = " and ".join(str(sorted(each)) for each in tolerances)
        raise InputError(f"folders judged at different tolerances cannot share a report: {found}")
    if len({record["require_minimum"] for record in merged.records} - {None}) > 1:
        raise InputError("runs with and without require_minimum passed different tests, and cannot share a report")
    return merged


def _place(record: Record, by_tolerance: bool) -> tuple[RunId, float | None]:
    return id_of(record), record["tolerance"] if by_tolerance else None


def _rename_other_problems(records: list[Record], earlier: list[Record], suffix: str) -> None:
    """Give each problem the name of the earlier one that it equals, or else a name of its own."""
    known = _examples(earlier)
    names = {}
    for problem, own in _examples(records).items():
        if problem in known and _differ(own, known[problem]):
            namesakes = (name for name in known if name.startswith(f"{problem}@") and not _differ(own, known[name]))
            names[problem] = next(namesakes, f"{problem}@{suffix}")
    for record in records:
        record["problem"] = names.get(record["problem"], record["problem"])


def _examples(records: list[Record]) -> dict[str, dict[int, Record]]:
    """For each problem and start, the run that knows most about the problem."""
    examples: dict[str, dict[int, Record]] = defaultdict(dict)
    for record in sorted(records, key=lambda run: (bool(run["signature"]), bool(run["fingerprint"]))):
        examples[record["problem"]][record["start"]] = record
    return examples


def _differ(first: dict[int, Record], second: dict[int, Record]) -> bool:
    pairs = [(first[start], second[start]) for start in first.keys() & second.keys()]
    return any(problem_change(a, b) or differ(a["fingerprint"], b["fingerprint"]) for a, b in pairs)
