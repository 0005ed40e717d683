"""The packages that a study used, at the versions that it used."""

import re
import shutil
import sysconfig
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from rsqp_bench.registry import registered

_EARLIER_PACKAGES = {"ipopt": "ipyopt", "ipopt-exact": "ipyopt", "uno": "unopy"}


def used_distributions(manifest: Mapping[str, Any], modules: Iterable[str]) -> list[metadata.Distribution]:
    """What this package needs, and what the study's solvers, problems and own `modules` come from."""
    study = manifest["study"]
    tops = set(modules)
    solvers = [settings["solver"] for settings in study["solvers"].values() if "solver" in settings]
    tops |= {getattr(registered("solver").get(solver["use"]), "package", "") for solver in solvers}
    tops |= {peer["package"] for peer in manifest.get("peers", {}).values()} - {None}
    if "peers" not in manifest:  # Before format 6, each had only one source.
        tops |= {_EARLIER_PACKAGES.get(solver["use"], "") for solver in solvers}
    sources = {problem["source"].lower() for problem in study["problems"]}
    tops |= {"casadi"} if "pyomo" in tops or any(source.endswith(".nl") for source in sources) else set()
    tops |= {"pycutest", "setuptools"} if "pycutest" in sources else set()
    names = {name for top in tops for name in _owners().get(top, ())}
    names |= {re.split(r"[^\w.-]", line)[0] for line in metadata.requires("rsqp-bench") or () if "extra ==" not in line}
    names |= {owner for solver in solvers if (owner := installer_of(solver.get("executable", "")))}
    found = []
    for name in sorted({normalised(name) for name in names} - {"rsqp-bench"}):
        with suppress(metadata.PackageNotFoundError):
            found.append(metadata.distribution(name))
    return found


def pins(distributions: Iterable[metadata.Distribution], manifest: Mapping[str, Any]) -> Iterator[str]:
    """The manifest's versions come first, since the environment may have changed."""
    for distribution in filter(is_from_index, distributions):
        name = normalised(distribution.name)
        versions = manifest["versions"]
        is_recorded = name not in manifest["study"]["solvers"] or f"{name} (solver)" in versions
        yield f"{name}=={versions.get(name, distribution.version) if is_recorded else distribution.version}"


def is_from_index(distribution: metadata.Distribution) -> bool:
    """The name of one that was installed from a folder may mean something else on the index."""
    origin = distribution.read_text("direct_url.json")
    # conda records the folder in which it built a package.
    return origin is None or (distribution.read_text("INSTALLER") or "").strip() == "conda"


def installer_of(program: str) -> str | None:
    """The package that put this program beside Python, if the name leads there."""
    beside = Path(sysconfig.get_path("scripts"), program)
    if not program or Path(program).name != program or Path(shutil.which(program) or beside) != beside:
        return None
    for distribution in metadata.distributions():
        if any(file.name == program and file.parts[0] == ".." for file in distribution.files or ()):
            return distribution.name
    return None


def normalised(name: str) -> str:
    """As the index spells it."""
    return re.sub(r"[-_.]+", "-", name).lower()


@cache
def _owners() -> Mapping[str, list[str]]:
    return metadata.packages_distributions()
