"""Putting result folders in the order of their commits."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from graphlib import TopologicalSorter
from heapq import heappop, heappush
from itertools import groupby
from pathlib import Path
from typing import Any

from rsqp_bench.analysis.shards import joined_shards
from rsqp_bench.errors import InputError
from rsqp_bench.files.git import ancestors_of, depth_of
from rsqp_bench.records import RUNS, Record, load_results, read_manifest


@dataclass(frozen=True)
class Snapshot:
    """One result folder, or the shards of one. Without a commit, all that comes from git is empty."""

    folders: tuple[Path, ...]
    name: str
    """Of its study."""
    format: int
    commit: str = ""
    clean: bool | None = None
    time: int | None = None
    subject: str = ""
    parents: Sequence[str] = ()
    depth: int | None = None
    are_shards: bool = False
    study: Path | None = None
    """Where its study file was."""
    is_unfinished: bool = False

    @property
    def repositories(self) -> list[Path]:
        """The folders that may be in a clone of its repository."""
        return [Path.cwd(), self.folders[0], *([self.study.parent] if self.study else [])]

    @property
    def written(self) -> float:
        """When its runs were."""
        return max((folder / RUNS).stat().st_mtime for folder in self.folders)

    def records(self) -> list[Record]:
        """They are read anew each time, since hundreds of folders may not fit in memory together."""
        if not self.are_shards:
            return load_results(self.folders[0])
        try:
            return joined_shards(self.folders)
        except InputError as error:
            raise InputError(f"in the study of {self.folders[0]}: {error}") from error


def in_order(folders: Sequence[Path]) -> list[Snapshot]:
    """From the oldest. Those that record no commit come first, by their format and then by when they were written."""
    snapshots = list(_snapshots(folders))
    undated = sorted((each for each in snapshots if not each.commit), key=lambda each: (each.format, *_age(each)))
    by_commit: dict[str, list[Snapshot]] = defaultdict(list)
    for snapshot in sorted((each for each in snapshots if each.commit), key=lambda each: (not each.clean, *_age(each))):
        by_commit[snapshot.commit].append(snapshot)
    order = _commits_in_order({commit: own[0] for commit, own in by_commit.items()})
    return [*undated, *(snapshot for commit in order for snapshot in by_commit[commit])]


def baselines(snapshots: Sequence[Snapshot]) -> list[int | None]:
    """For each snapshot in order, the place of the one that it is gated against.

    That is the last one of its own commit, or else of its nearest ancestor. An edited tree serves only where its
    commit has no clean one. Where the ancestry is not known, the commit before it in the order stands in.
    Where some commit has results of several studies, or studies take turns, each is a history of its own.
    Otherwise a new name is taken for the same study, renamed.
    """
    studies = {(each.commit, each.name) for each in snapshots if each.commit}
    turns = [name for name, _ in groupby(each.name for each in snapshots if each.commit)]
    are_apart = len(studies) > len({commit for commit, _ in studies}) or len(turns) > len(set(turns))
    by_study: dict[str, dict[str, int]] = defaultdict(dict)
    places: list[int | None] = []
    for place, snapshot in enumerate(snapshots):
        commit = snapshot.commit
        serving = by_study[snapshot.name if are_apart else ""]
        places.append(serving[commit] if commit in serving else _of_ancestor(snapshot, serving))
        if snapshot.clean or commit not in serving or not snapshots[serving[commit]].clean:
            serving[commit] = place
    return places


def _of_ancestor(snapshot: Snapshot, serving: Mapping[str, int]) -> int | None:
    if not serving:
        return None
    if snapshot.parents and snapshot.parents[0] in serving:
        return serving[snapshot.parents[0]]
    found = (ancestors_of(snapshot.commit, each) for each in snapshot.repositories) if snapshot.parents else ()
    ancestors = next((each for each in found if each is not None), None)
    if ancestors is None:
        ancestors = [*snapshot.parents, *reversed(list(serving))]
    return next((serving[commit] for commit in (*ancestors, "") if commit in serving), None)


def _age(snapshot: Snapshot) -> tuple[float, str]:
    return snapshot.written, str(snapshot.folders[0])


def _snapshots(folders: Sequence[Path]) -> Iterator[Snapshot]:
    """Shards are left out where their merged folder is given too. Of a shard that was run again, the latest counts."""
    shards: dict[str, dict[int, Snapshot]] = defaultdict(dict)
    merged = set()
    for folder in {folder.resolve(): folder for folder in folders}.values():
        manifest = read_manifest(folder)
        snapshot = _snapshot(folder, manifest)
        if shard := manifest.get("shard"):
            own = shards[repr((snapshot.commit, shard["identity"], shard["total"]))]
            own[shard["number"]] = max(own.get(shard["number"], snapshot), snapshot, key=_age)
        else:
            merged |= {(snapshot.commit, name) for name in manifest.get("joined_from", ())}
            yield snapshot
    for parts in (list(own.values()) for own in shards.values()):
        together = tuple(sorted(part.folders[0] for part in parts))
        if not all((parts[0].commit, folder.resolve().name) in merged for folder in together):
            clean = None if parts[0].clean is None else all(part.clean for part in parts)
            yield replace(parts[0], folders=together, clean=clean, are_shards=True)


def _snapshot(folder: Path, manifest: Mapping[str, Any]) -> Snapshot:
    state = manifest.get("git") or {}
    known = {key: state[key] for key in ("commit", "clean", "time", "subject", "parents", "depth") if key in state}
    study = folder / manifest["inputs"]["study"] if "inputs" in manifest else None
    name = manifest.get("study", {}).get("name") or ""
    is_unfinished = manifest.get("finished") is False
    return Snapshot((folder,), name, manifest.get("format", 0), study=study, is_unfinished=is_unfinished, **known)


def _commits_in_order(commits: Mapping[str, Snapshot]) -> list[str]:
    """By ancestry. A shallow clone could not count a commit's ancestors, but the repository that is here may."""
    depths = {}
    for commit, snapshot in commits.items():
        depth = snapshot.depth or next(filter(None, (depth_of(commit, each) for each in snapshot.repositories)), None)
        if depth is None:
            return _by_time_and_parents(commits)
        depths[commit] = depth
    return sorted(commits, key=lambda commit: (depths[commit], commits[commit].time or 0, commit))


def _by_time_and_parents(commits: Mapping[str, Snapshot]) -> list[str]:
    """No commit comes before its parent, whatever their dates say."""
    sorter = TopologicalSorter({commit: commits.keys() & set(own.parents) for commit, own in commits.items()})
    sorter.prepare()
    ready: list[tuple[int, float, str]] = []
    order = []
    while sorter.is_active():
        for commit in sorter.get_ready():
            heappush(ready, (commits[commit].time or 0, commits[commit].written, commit))
        order.append(heappop(ready)[-1])
        sorter.done(order[-1])
    return order
