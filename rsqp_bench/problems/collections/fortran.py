"""The `pycutest` source: Fortran CUTEst, compiled on first use."""

import hashlib
import io
import os
import re
from contextlib import chdir, redirect_stdout
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock
from scipy import sparse

from rsqp_bench.arrays import Sparse, Vector
from rsqp_bench.errors import InputError, missing_extra
from rsqp_bench.problems.box import Box
from rsqp_bench.problems.cache import cache_folder
from rsqp_bench.problems.problem import Problem
from rsqp_bench.problems.second_derivatives import with_weight
from rsqp_bench.problems.source import Params
from rsqp_bench.registry import register

_INSTALL_PAGE = "https://jfowkes.github.io/pycutest/_build/html/install.html"
_FIELD = 12
"""The characters that SIF allows a number."""
_PARAMETER = re.compile(r"^ (?P<kind>[IR])E (?P<name>\S+)\s+(?P<default>\S+)\s+\$-PARAMETER", re.MULTILINE)


@register("source", "pycutest")
class Pycutest:
    """Fortran CUTEst through pycutest; default sizes are those of the SIF folder in use."""

    def names(self) -> list[str]:
        return sorted(file.stem for file in _sif_folder().glob("*.SIF"))

    def parameters(self, name: str) -> Params:
        defaults: dict[str, int | float] = {}
        for match in _PARAMETER.finditer(sif_file(name).read_text(encoding="latin-1")):
            value = float(match["default"].upper().replace("D", "E"))
            defaults[match["name"]] = int(value) if match["kind"] == "I" else value
        return defaults

    def load(self, name: str, params: Params) -> Problem:
        compiled = _compile(name, params)
        n = compiled.n
        m = compiled.m

        # `Problem` passes contiguous float64 points, without which CUTEst silently misreads them.
        def values(x: Vector) -> tuple[float, Vector]:
            f, c = compiled.objcons(x)
            return float(f), np.array(c) if m else np.zeros(0)

        def derivatives(x: Vector) -> tuple[Vector, Sparse]:
            jacobian = compiled.scons(x, gradient=True)[1] if m else (0, n)
            return compiled.grad(x), sparse.csr_array(jacobian)

        def hessian(x: Vector, multipliers: Vector) -> Sparse:
            return sparse.csr_array(compiled.sphess(x, np.ascontiguousarray(multipliers)) if m else compiled.sphess(x))

        linear = m == 0 or bool(np.all(compiled.is_linear_cons))
        boxes = Box(compiled.bl, compiled.bu), Box(compiled.cl, compiled.cu) if m else None
        problem = Problem(name, np.array(compiled.x0, dtype=float), m, values, derivatives, linear, None, *boxes)
        return problem.with_hessian(lambda: with_weight(hessian))


def sif_file(name: str) -> Path:
    """The SIF file of a problem."""
    return _sif_folder() / f"{name}.SIF"


def _sif_folder() -> Path:
    """As pycutest finds it: from MASTSIF, or where Homebrew puts it."""
    return Path(_pycutest().system_paths.get_mastsif_path())


@cache
def _pycutest() -> Any:
    advice = f"Fortran CUTEst must be installed too: see {_INSTALL_PAGE}"
    if find_spec("pycutest") is None:
        raise InputError(f"{missing_extra('the source pycutest', 'cutest')}. {advice}")
    # Left unset, pycutest compiles into the working directory.
    folder = os.environ.setdefault("PYCUTEST_CACHE", str(cache_folder() / "pycutest"))
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
        import pycutest
    except (ImportError, OSError, RuntimeError) as error:
        raise InputError(f"pycutest cannot start ({str(error).splitlines()[0]}). {advice}") from error
    return pycutest


def _with_parameters(name: str, params: Params) -> str:
    """The SIF file with these values written in.

    The decoder's own -param drops the lines between a parameter's first and last mention, other parameters
    among them, and pycutest puts the values into a module's name, where a fraction cannot stand.
    """

    def rewritten(match: re.Match[str]) -> str:
        if (value := params.get(match["name"])) is None:
            return match[0]
        spellings = (re.sub(r"^(-?)0\.", r"\1.", f"{value:.{digits}G}") for digits in range(_FIELD, 0, -1))
        field = next(text for text in spellings if len(text) <= _FIELD)
        return f" {match['kind']}E {match['name']:<20}{field:<15}$-PARAMETER"

    return _PARAMETER.sub(rewritten, sif_file(name).read_text(encoding="latin-1"))


def _compile(name: str, params: Params) -> Any:
    pycutest = _pycutest()
    # A destination for each size and each version of the SIF file: a sized build would otherwise
    # delete the default one, and an edited file would not be compiled again.
    digest = hashlib.sha256(sif_file(name).read_bytes() + repr(sorted(params.items())).encode())
    destination = f"rsqp_{digest.hexdigest()[:20]}"
    folder = Path(os.environ["PYCUTEST_CACHE"]).absolute()
    complete = folder / f"{destination}.complete"
    source = folder / f"{destination}.SIF"
    log = io.StringIO()
    with FileLock(folder / f"{destination}.lock"), chdir(Path.cwd()), redirect_stdout(log):
        if not complete.exists():
            pycutest.clear_cache(destination)  # What a killed compile left behind.
            source.write_text(_with_parameters(name, params), encoding="latin-1")
        try:
            compiled = pycutest.import_problem(str(source.with_suffix("")), destination, drop_fixed_variables=True)
        except (ImportError, RuntimeError) as error:
            complete.unlink(missing_ok=True)
            raise InputError(f"CUTEst cannot build {name}: {error} {log.getvalue()[-500:]}") from error
        complete.touch()
    return compiled
