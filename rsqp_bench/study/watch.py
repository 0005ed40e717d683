"""Which files the user's code really reads. No reading of its source could tell, since an import can be computed."""

import os
import sys
import sysconfig
import time
from collections.abc import Callable
from contextlib import suppress
from importlib.util import source_from_cache
from pathlib import Path
from typing import Any

from rsqp_bench.files.bundle import bundled
from rsqp_bench.problems.cache import cache_folder
from rsqp_bench.study.inputs import file_digest
from rsqp_bench.study.scripts import SCRATCH_VARIABLE

INSTALLED = "installed:"
"""Begins the name of a file of an installed package. The rest is its path within `site-packages`."""
_SITES = ("site-packages", "dist-packages")
_SYSTEM = ("/proc", "/sys", "/dev", "/etc", "/usr/share", "/usr/lib", "/lib")
_KEYED = ("numpy", "scipy", "qdldl", "optiprofiler", "casadi", "pyomo", "ipyopt", "unopy", "pycutest")
"""Their versions are in every run's key."""


class Watch:
    """Reports each file once, with its digest at that moment. A watch lasts as long as its process."""

    def __init__(self, report: Callable[[str, str], None]) -> None:
        self._report = report
        self._seen = set[str]()
        self._pid = os.getpid()
        self._began = time.time() - 0.05
        self._known = {name.partition(".")[0] for name in sys.modules} | set(_KEYED)
        own = Path(__file__).parents[1], bundled("variants"), cache_folder(), sysconfig.get_path("stdlib")
        self._ignored: list[Any] = [*own, *_SYSTEM, *filter(None, [os.environ.get(SCRATCH_VARIABLE)])]
        # Bytecode is dated to the second, so it could outlive a quick edit of its source.
        sys.dont_write_bytecode = True
        sys.addaudithook(self._hear)

    def _hear(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open":
            file = None if arguments[2] & os.O_WRONLY else arguments[0]
        elif event in ("ctypes.dlopen", "subprocess.Popen"):
            file = arguments[0]
        elif event == "import":
            file = arguments[1]  # Given only for a compiled module.
        else:
            return
        if isinstance(file, str | bytes | os.PathLike) and os.getpid() == self._pid:
            with suppress(OSError, ValueError):
                self._note(os.path.abspath(os.fsdecode(file)))  # noqa: PTH100  Links stay as they are.

    def _note(self, name: str) -> None:
        path = Path(source_from_cache(name) if name.endswith(".pyc") and "__pycache__" in name else name)
        if str(path) in self._seen or not path.is_file():
            return
        self._seen.add(str(path))
        if sites := [k for k, part in enumerate(path.parts) if part in _SITES]:
            inner = path.parts[sites[-1] + 1 :]
            if inner[0].partition(".")[0] not in self._known and not inner[0].endswith("-info"):
                self._report(INSTALLED + "/".join(inner), file_digest(path))
        elif not any(path.is_relative_to(folder) for folder in self._ignored):
            is_output = path.suffix != ".py" and path.stat().st_mtime >= self._began
            if not is_output:
                self._report(str(path), file_digest(path))
