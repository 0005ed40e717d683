"""Whether some result folders are the shards of one study, and their runs as that study's."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from rsqp_bench.errors import InputError
from rsqp_bench.records import Record, distinct_names, load_results, read_manifest, slot_of

_MOST_LISTED = 10


def label_of_shard(manifest: Mapping[str, Any]) -> str:
    """K/N; empty for a folder that is no shard."""
    return f"{manifest['shard']['number']}/{manifest['shard']['total']}" if "shard" in manifest else ""


def joined_shards(folders: Sequence[Path]) -> list[Record]:
    """In the order of the whole study. Raises `InputError` for a shard that is missing, unfinished or foreign."""
    manifests = list(map(read_manifest, folders))
    _check_one_study(folders, manifests)
    _check_each_once(folders, manifests)
    placed: list[tuple[int, int, Record]] = []
    for folder, manifest in zip(folders, manifests, strict=True):
        planned = manifest["shard"]["runs"]
        stored = {slot_of(run["key"], run["solver"]): run for run in load_results(folder)}
        if missing := len(planned.keys() - stored.keys()):
            lack = f"{missing} of its {len(planned)} runs are missing"
            raise InputError(f"{folder}, which is shard {label_of_shard(manifest)}, is not finished: {lack}")
        placed += [(place, problem, stored[slot]) for slot, (place, problem) in planned.items()]
    placed.sort(key=lambda entry: entry[0])
    return _relabelled(placed, [problem["name"] for problem in manifests[0]["study"]["problems"]])


def _check_one_study(folders: Sequence[Path], manifests: Sequence[Mapping[str, Any]]) -> None:
    """The study is that of most of them, so that the odd one is blamed."""
    for folder, manifest in zip(folders, manifests, strict=True):
        if "shard" not in manifest:
            load_results(folder)  # Says what is wrong, if it is no result folder at all.
            raise InputError(f"{folder} is not a shard; `report --out` joins the results of different studies")
    marks = [
        manifest["shard"]["identity"]
        | {"number of shards": manifest["shard"]["total"], "git commit": (manifest.get("git") or {}).get("commit")}
        for manifest in manifests
    ]
    usual = max(range(len(marks)), key=lambda i: marks.count(marks[i]))
    for folder, own in zip(folders, marks, strict=True):
        # A machine without git, or a copy without its repository, knows no commit.
        known = [name for name, mark in own.items() if None not in (mark, marks[usual].get(name))]
        if differing := [name for name in known if own[name] != marks[usual][name]]:
            raise InputError(f"{folder} comes from another study than {folders[usual]}: they differ in {differing[0]}")


def _check_each_once(folders: Sequence[Path], manifests: Sequence[Mapping[str, Any]]) -> None:
    seen: dict[int, Path] = {}
    for folder, manifest in zip(folders, manifests, strict=True):
        number = manifest["shard"]["number"]
        if number in seen:
            raise InputError(f"{seen[number]} and {folder} are both shard {label_of_shard(manifest)}")
        seen[number] = folder
    total = manifests[0]["shard"]["total"]
    if missing := [f"{number}/{total}" for number in range(1, total + 1) if number not in seen]:
        named = ", ".join(missing[:_MOST_LISTED]) + ", and more" * (len(missing) > _MOST_LISTED)
        raise InputError(f"shard {named} is missing" if len(missing) == 1 else f"shards {named} are missing")


def _relabelled(placed: Sequence[tuple[int, int, Record]], labels: Sequence[str]) -> list[Record]:
    """Two models that give themselves one name may have been in different shards."""
    names = dict(enumerate(labels))
    for _, problem, run in placed:
        if run["model_name"]:
            names[problem] = run["problem"].removesuffix(f"@{labels[problem]}")
    distinct = distinct_names(names, dict(enumerate(labels)))
    return [Record(run | {"problem": distinct[problem]}) for _, problem, run in placed]
