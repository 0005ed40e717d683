"""Importing this registers Pyomo's `SolverFactory("rsqp")`, which solves in this process. Needs the extra `models`."""

import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from rsqp_bench.errors import missing_extra
from rsqp_bench.frontends.ampl.stub import solve_stub
from rsqp_bench.frontends.options import Options
from rsqp_bench.version import __version__

try:
    from pyomo.common.collections import Bunch
    from pyomo.environ import SolverFactory
    from pyomo.solvers.plugins.solvers.ASL import ASL
except ImportError as error:
    raise missing_extra("rsqp_bench.pyomo", "models") from error

_IPOPTS = ("ipopt", "ipopt_v2")
_DESCRIPTION = "rsqp-bench's solvers, in this process"


class Rsqp(ASL):  # type: ignore[misc]
    """Pyomo's own interface to AMPL's solvers, with a call in place of the program. `result` is our last `Result`."""

    def __init__(self, **settings: Any) -> None:
        for key in "executable", "writer_config":  # They are meant for IPOPT, where this stands in for it.
            settings.pop(key, None)
        super().__init__(**settings | {"type": "rsqp"})
        self.result: Any = None
        # IDAES sets these on Pyomo's newer interface to IPOPT. They change no answer.
        self.config = Bunch(writer_config={})

    def available(self, exception_flag: bool = False) -> bool:
        return True

    def _default_executable(self) -> str:
        return sys.executable

    def _get_version(self) -> tuple[int, ...]:
        return tuple(map(int, __version__.split(".")[:3]))

    def create_command_line(self, executable: str, problem_files: list[str]) -> Any:
        stub = problem_files[0].removesuffix(".nl")
        self._soln_file = self._results_file = f"{stub}.sol"
        return Bunch(cmd=[stub], log_file=self._log_file, env=None)

    def _execute_command(self, command: Any) -> list[Any]:
        began = time.perf_counter()
        options = Options.of_environment()
        options.update({"max_seconds": self._timelimit} if self._timelimit else {})
        options.update(self.options)
        self.result, log = solve_stub(command.cmd[0], options, polishes=True)
        self._last_solve_time = time.perf_counter() - began
        if self._tee:
            print(log)
        return [0, log]

    def process_logfile(self) -> Any:
        if self._log_file is not None:
            Path(self._log_file).write_text(self._log, encoding="utf-8")
        return super().process_logfile()


SolverFactory.register("rsqp", _DESCRIPTION)(Rsqp)


@contextmanager
def in_place_of_ipopt() -> Iterator[None]:
    """Within it, `SolverFactory("ipopt")` gives this solver. That serves tools which know IPOPT by name alone."""
    with ExitStack() as stack:
        for name in filter(SolverFactory.__contains__, _IPOPTS):
            stack.callback(SolverFactory.register(name, SolverFactory.doc(name)), SolverFactory.get_class(name))
            SolverFactory.register(name, _DESCRIPTION)(Rsqp)
        yield
