"""Whether an archive's study loads from the archive alone, and plans the runs that it stores.

It runs in a process of its own, from the archive's folder, so that nothing already imported can stand in.
"""

import json
import sys
from pathlib import Path
from typing import Any

from rsqp_bench.errors import InputError
from rsqp_bench.records import load_results, read_manifest, same_settings
from rsqp_bench.study.inputs import without_paths
from rsqp_bench.study.plan import opened_study
from rsqp_bench.study.scripts import describe
from rsqp_bench.study.watch import INSTALLED, Watch


def check(folder: Path) -> None:
    """Raise `InputError`, with the cause, if it does not."""
    used: list[str] = []
    Watch(lambda name, _: used.append(name))
    with opened_study(folder / "study.yaml", 0) as setup:
        models = {(each.source, each.name): each for each in reversed(setup.instances) if each.calls_users_code}
        for instance in models.values():
            instance.load()
        # Planning reads the outside programs too, which the README names where the archive cannot hold them.
        files = [Path(name).resolve() for name in used if not name.startswith(INSTALLED)]
        plan = setup.plan(setup.lineup)
    if outside := [file for file in files if not file.is_relative_to(folder)]:
        raise InputError(f"it still reads {outside[0]}; list that under `data`, and open it by a path from __file__")
    before = read_manifest(folder)["study"]
    now = json.loads(json.dumps(plan.manifest["study"], default=repr))
    if _problems(before) != _problems(now):
        raise InputError("its problems are not those of the stored runs")
    if not all(
        same_settings(without_paths(own), without_paths(now["solvers"].get(name)))
        for name, own in before["solvers"].items()
    ):
        raise InputError("its solvers are not those of the stored runs")
    if (stored := sum(not record["replica"] for record in load_results(folder))) != len(plan.tasks):
        raise InputError(f"only {stored:,} of its {len(plan.tasks):,} runs are stored; run the study to finish it")


def _problems(study: dict[str, Any]) -> list[Any]:
    """After an @, a name has the path of its file, which has changed."""
    return [(each["name"].partition("@")[0], each["params"]) for each in study["problems"]]


if __name__ == "__main__":
    try:
        check(Path.cwd())
    except Exception as error:
        sys.exit(str(error) if isinstance(error, InputError) else describe(error))
