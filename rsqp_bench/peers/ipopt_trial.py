"""IPOPT's solve of a tiny problem, which shows whether it can start with some options, and what it then uses."""

from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np

from rsqp_bench.arrays import Vector
from rsqp_bench.peers.installation import Installation
from rsqp_bench.peers.ipopt_library import IpoptProblem, Library
from rsqp_bench.peers.ipopt_log import NO_RESTORATION, banner, trial_fault
from rsqp_bench.peers.settings import accepted_spelling
from rsqp_bench.problems.box import Box

QUIET = {"print_level": 0, "sb": "yes", "option_file_name": ""}
INVALID_OPTION = -12
_USUAL_PRINT_LEVEL = 5


class Trial(NamedTuple):
    """What it has shown."""

    options: Mapping[str, Any]
    """With the types that IPOPT takes."""
    installation: Installation


class _Parabola:
    """Minimise x², with no constraints."""

    def objective(self, x: Vector) -> float:
        return float(x @ x)

    def gradient(self, x: Vector, out: Vector) -> None:
        out[:] = 2 * x

    def hessian(self, x: Vector, multipliers: Vector, weight: float, out: Vector) -> None:
        out[:] = 2 * weight

    def constraints(self, x: Vector, out: Vector) -> None:
        pass

    jacobian = constraints


def trial(library: Library, options: Mapping[str, Any]) -> Trial:
    """Raises `ValueError`, with IPOPT's own reason, if it cannot start."""
    if stray := [name for name, value in options.items() if not isinstance(value, str | int | float)]:
        raise ValueError(f"it has no option {stray[0]!r} that takes {options[stray[0]]!r}")
    file = options.get("option_file_name")
    content = Path(file).read_bytes() if file and isinstance(file, str) else b""
    return _trial(library, tuple((name, value, repr(value)) for name, value in options.items()), content)


@lru_cache(maxsize=256)
def _trial(library: Library, options: tuple[tuple[str, Any, str], ...], _option_file: bytes) -> Trial:
    """Each value's text and the file's content are there for the cache, to which 1 and True are the same."""
    with TemporaryDirectory() as folder:
        log = Path(folder, "log")
        with _tiny_problem(library) as problem:
            problem.set_all(QUIET)
            problem.solve(np.zeros(1))  # Only a solve applies `print_level`, and so silences what follows.
            spelled = {name: accepted_spelling(problem.set, name, value) for name, value, _ in options}
            problem.set_all(
                {**NO_RESTORATION, "print_level": 0, "output_file": str(log), "file_print_level": _USUAL_PRINT_LEVEL}
            )
            _, code = problem.solve(np.ones(1))
        printed = log.read_text(errors="replace") if log.is_file() else ""
    if (cause := trial_fault(printed)) or code == INVALID_OPTION:
        raise ValueError(f"it cannot start with the options {spelled}: {cause or 'one is invalid'}")
    version, linear_solver = banner(printed)
    return Trial(spelled, Installation("IPOPT", version, linear_solver, library.blas, library.package))


def _tiny_problem(library: Library) -> IpoptProblem:
    none = np.zeros(0)
    nowhere = np.zeros(0, dtype=int)
    corner = np.zeros(1, dtype=int)
    bounds = Box(np.array([-2.0]), np.array([2.0]))
    return IpoptProblem(library, _Parabola(), bounds, Box(none, none), (nowhere, nowhere), (corner, corner))
