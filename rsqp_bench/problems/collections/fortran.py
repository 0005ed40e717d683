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
from rsqp_bench.problems.cache import cache_folder
from rsqp_bench.problems.problem import Problem, refuse_other_forms
from rsqp_bench.problems.source import Params
from rsqp_bench.registry import register

_INSTALL_PAGE = "https://jfowkes.github.io/pycutest/_build/html/install.html"
_INFINITY = 1e20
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
        compiled = _compile(name, {**self.parameters(name), **params} if params else {})
        n, m = compiled.n, compiled.m
        refuse_other_forms(
            name,
            inequalities=m > 0 and not np.all(compiled.is_eq_cons),
            bounds=bool(np.any(compiled.bl > -_INFINITY) or np.any(compiled.bu < _INFINITY)),
        )

        # `Problem` passes contiguous float64 points, without which CUTEst silently misreads them.
        def values(x: Vector) -> tuple[float, Vector]:
            f, c = compiled.objcons(x)
            return float(f), c - compiled.cl if m else np.zeros(0)

        def derivatives(x: Vector) -> tuple[Vector, Sparse]:
            jacobian = compiled.scons(x, gradient=True)[1] if m else (0, n)
            return compiled.grad(x), sparse.csr_array(jacobian)

        linear = m == 0 or bool(np.all(compiled.is_linear_cons))
        return Problem(name, np.array(compiled.x0, dtype=float), m, values, derivatives, linear)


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


def _compile(name: str, params: Params) -> Any:
    pycutest = _pycutest()
    # A destination for each size and each version of the SIF file: a sized build would otherwise
    # delete the default one, and an edited file would not be compiled again.
    digest = hashlib.sha256(sif_file(name).read_bytes() + repr(sorted(params.items())).encode())
    destination = f"rsqp_{digest.hexdigest()[:20]}"
    folder = Path(os.environ["PYCUTEST_CACHE"]).absolute()
    complete = folder / f"{destination}.complete"
    # As `sifParams`, values would go into a module's name, where a fraction cannot stand. The decoder needs all
    # the parameters or none. -force allows sizes that the file does not list; unknown keys were refused earlier.
    options = ["-param", ",".join(f"{key}={value}" for key, value in params.items()), "-force"] if params else None
    log = io.StringIO()
    with FileLock(folder / f"{destination}.lock"), chdir(Path.cwd()), redirect_stdout(log):
        if not complete.exists():
            pycutest.clear_cache(destination)  # What a killed compile left behind.
        try:
            compiled = pycutest.import_problem(name, destination, sifOptions=options, drop_fixed_variables=True)
        except (ImportError, RuntimeError) as error:
            complete.unlink(missing_ok=True)
            raise InputError(f"CUTEst cannot build {name}: {error} {log.getvalue()[-500:]}") from error
        complete.touch()
    return compiled
