"""The commit that a study's repository is at."""

import os
import subprocess
from collections.abc import Iterable
from pathlib import Path
from typing import Any

_SECONDS = 60
_OF_A_HOOK = ("GIT_DIR", "GIT_WORK_TREE", "GIT_INDEX_FILE", "GIT_COMMON_DIR", "GIT_OBJECT_DIRECTORY")
"""Git sets these for its hooks. They name the hook's repository, whichever folder is asked about."""


def git_state(study: Path, inputs: Iterable[Path], results: Path) -> dict[str, Any] | None:
    """As the manifest stores it; None outside a repository, or without git.

    The tree is clean if no tracked file has changed, the result folder apart, and no input is waiting to be added.
    """
    commit = _git(study.parent, "rev-parse", "--verify", "HEAD")
    top = _git(study.parent, "rev-parse", "--show-toplevel")
    if not (commit and top):
        return None
    root = Path(top).resolve()
    results = results.resolve()
    is_inside = results != root and results.is_relative_to(root) and not study.is_relative_to(results)
    apart = [f":(exclude,literal){results.relative_to(root)}"] if is_inside else []
    changed = _git(root, "status", "--porcelain", "--untracked-files=no", "--", ".", *apart)
    # A shallow clone hides a commit's parents from the log, but not from this.
    headers, _, message = (_git(root, "cat-file", "commit", commit) or "").partition("\n\n")
    fields = [line.partition(" ") for line in headers.splitlines()]
    return {
        "commit": commit,
        "clean": changed == "" and not is_any_untracked(root, inputs),
        "time": next((int(value.split()[-2]) for key, _, value in fields if key == "committer"), None),
        "subject": message.partition("\n")[0],
        "parents": [value for key, _, value in fields if key == "parent"],
        "depth": depth_of(commit, root),
    }


def is_any_untracked(folder: Path, files: Iterable[Path]) -> bool:
    """Whether one of these is waiting to be added to the folder's repository."""
    wanted = set(files)
    if not (wanted and (top := _git(folder, "rev-parse", "--show-toplevel"))):
        return False
    root = Path(top).resolve()
    names = (_git(root, "ls-files", "-z", "--others", "--exclude-standard") or "").split("\0")
    return not wanted.isdisjoint(root / name for name in names if name)


def depth_of(commit: str, folder: Path) -> int | None:
    """How many commits lead to this one, if the folder's repository has them all. A descendant has more."""
    if not commit.isalnum() or _git(folder, "rev-parse", "--is-shallow-repository") != "false":
        return None
    count = _git(folder, "rev-list", "--count", commit, "--")
    return int(count) if count else None


def ancestors_of(commit: str, folder: Path) -> list[str] | None:
    """The nearest first, and the first parents' line before the others; None unless the folder's repository has all."""
    if depth_of(commit, folder) is None:
        return None
    lines = (_git(folder, "rev-list", order, commit, "--") or "" for order in ("--first-parent", "--topo-order"))
    return [ancestor for line in lines for ancestor in line.split()[1:]]


def _git(folder: Path, *arguments: str) -> str | None:
    """What it prints, or None if it fails."""
    command = ["git", "--no-optional-locks", "-C", str(folder), *arguments]
    environment = {name: value for name, value in os.environ.items() if name not in _OF_A_HOOK}
    try:
        done = subprocess.run(command, capture_output=True, stdin=subprocess.DEVNULL, timeout=_SECONDS, env=environment)
    except (OSError, subprocess.TimeoutExpired):
        return None
    return None if done.returncode else done.stdout.decode(errors="replace").strip()
