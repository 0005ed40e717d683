"""Which code and which machine produced a run."""

import hashlib
import inspect
import os
import platform
import sys
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import cloudpickle
import psutil
from threadpoolctl import threadpool_info

from rsqp_bench.peers.compiled import CompiledPeer
from rsqp_bench.peers.executable import Executable
from rsqp_bench.peers.installation import Installation
from rsqp_bench.peers.scipy_solvers import ScipyPeer
from rsqp_bench.registry import Factory, is_built_in
from rsqp_bench.solvers.cookbook import layers
from rsqp_bench.solvers.recipes import Recipe
from rsqp_bench.sqp.traits import traits
from rsqp_bench.study.scripts import Script
from rsqp_bench.version import __version__

_PACKAGE = Path(__file__).parents[1]
_DEPENDENCIES = (
    "numpy",
    "scipy",
    "qdldl",
    "optiprofiler",
    "joblib",
    "ipyopt",
    "unopy",
    "pycutest",
    "distributed",
    "casadi",
    "pyomo",
)


def digest(*parts: Any) -> str:
    """A short hash of plain data."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:24]


@cache
def package_digest() -> str:
    """Of this package's source."""
    return _files_digest(file for file in _PACKAGE.rglob("*.py") if "bundled" not in file.relative_to(_PACKAGE).parts)


@cache
def versions() -> dict[str, str]:
    """Of Python, this package, and those dependencies that are installed."""
    found = {"python": platform.python_version(), "rsqp-bench": __version__}
    for name in _DEPENDENCIES:
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found


def library_versions(recipe: Recipe) -> dict[str, str]:
    """Of the libraries behind a solver or its components, which a binding's own version does not reveal."""
    found: dict[str, str] = {}
    for choice in (choice for layer in layers(recipe) for choice in layer.choices.values()):
        with suppress(Exception):  # A fault in a plugin is not bad input: its runs will report it.
            if hasattr(choice.factory, "library_version") or not is_built_in(choice.factory):
                version = traits(choice.build()).library_version
                found |= (
                    {recipe.name if choice.factory is Executable else choice.name: str(version())} if version else {}
                )
    return found


def installation(recipe: Recipe) -> Installation | None:
    """What is behind a peer, or behind the peer that a solver drives. None for any other solver."""
    choice = layers(recipe)[-1].choices.get("solver")
    if choice is None or not is_built_in(choice.factory):
        return None
    solver = choice.build()
    return solver.installation() if isinstance(solver, CompiledPeer | ScipyPeer | Executable) else None


def beside_packages(libraries: Iterable[dict[str, str]]) -> dict[str, str]:
    """All their versions, under names that no package of `versions` has."""
    taken = {*versions(), *_DEPENDENCIES}
    return {f"{name} (solver)" if name in taken else name: text for own in libraries for name, text in own.items()}


def code_digest(factory: Factory, plugins: Sequence[Script]) -> str | None:
    """Of the code behind a component, solver or source, beyond this package."""
    top = factory.__module__.partition(".")[0]
    if top == "rsqp_bench":
        return None
    if owners := [script.digest for script in plugins if script.owns(factory.__module__)]:
        return digest(*sorted(owners))
    file = getattr(sys.modules.get(top), "__file__", None)
    if file is not None and Path(file).is_file():
        return _files_digest(Path(file).parent.rglob("*.py") if Path(file).stem == "__init__" else [Path(file)])
    try:
        return digest(inspect.getsource(factory))
    except (OSError, TypeError):  # Typed into an interpreter.
        return digest(cloudpickle.dumps(factory))


def machine() -> dict[str, Any]:
    """The hardware, system and BLAS libraries, without anything that names the host."""
    processor = platform.processor() or platform.machine()
    with suppress(OSError, StopIteration), Path("/proc/cpuinfo").open(encoding="utf-8") as info:
        processor = next(line for line in info if line.startswith("model name")).partition(":")[2].strip()
    libraries = [entry for entry in threadpool_info() if entry["user_api"] == "blas"]
    return {
        "system": f"{platform.system()} {platform.machine()}",
        "processor": processor,
        "cores": os.cpu_count(),
        "memory_gib": round(psutil.virtual_memory().total / 2**30),
        "blas": [f"{e['internal_api']} {e['version']} ({e.get('architecture', 'generic')})" for e in libraries],
    }


def _files_digest(files: Iterable[Path]) -> str:
    return hashlib.sha256(b"".join(file.read_bytes() for file in sorted(files))).hexdigest()[:24]
