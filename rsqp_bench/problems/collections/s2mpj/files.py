"""The S2MPJ files that optiprofiler ships: its index, its sources and their parameters."""

import csv
import re
import sys
from functools import cache
from importlib.util import find_spec, module_from_spec, spec_from_file_location
from pathlib import Path
from types import ModuleType
from typing import Any

from rsqp_bench.errors import InputError

_PARAMETER = re.compile(r"if nargin<\d+:\s+v_\['(?P<name>[^']+)'\] = (?P<kind>int|float)\((?P<default>[^)]+)\)")


@cache
def folder() -> Path:
    """The collection's folder, found without importing optiprofiler, which loads pandas."""
    spec = find_spec("optiprofiler")
    root = Path(spec.origin).parent / "problem_libs" / "s2mpj" if spec and spec.origin else None
    if root is None or not (root / "probinfo_python.csv").is_file():
        raise InputError('the S2MPJ problems were not found; run pip install "optiprofiler>=2.0,<2.1"')
    return root


@cache
def index() -> dict[str, dict[str, str]]:
    """The collection's description of each problem at its default size."""
    with (folder() / "probinfo_python.csv").open(encoding="utf-8", newline="") as file:
        return {row["problem_name"]: row for row in csv.DictReader(file)}


def path(name: str) -> Path:
    """The Python translation of one problem."""
    return folder() / "src" / "python_problems" / f"{name}.py"


@cache
def parameters(name: str) -> dict[str, int | float]:
    """SIF names and defaults, in the order in which the problem's constructor takes them."""
    matches = _PARAMETER.finditer(path(name).read_text(encoding="utf-8"))
    kinds = {"int": int, "float": float}
    return {match["name"]: kinds[match["kind"]](float(match["default"])) for match in matches}


@cache
def problem_class(name: str) -> Any:
    """The class whose instances are the stock S2MPJ problem."""
    if "s2mpjlib" not in sys.modules:
        sys.modules["s2mpjlib"] = _import(folder() / "src" / "s2mpjlib.py")
    return getattr(_import(path(name)), name)


def _import(file: Path) -> ModuleType:
    spec = spec_from_file_location(file.stem, file)
    if spec is None or spec.loader is None or not file.is_file():
        raise InputError(f"the S2MPJ file {file} is missing; reinstall optiprofiler")
    module = module_from_spec(spec)
    source = file.read_bytes()
    if b"np.fix(" in source:  # NumPy is removing it, and trunc is the same.
        exec(compile(source.replace(b"np.fix(", b"np.trunc("), file, "exec"), vars(module))
    else:
        spec.loader.exec_module(module)
    return module
