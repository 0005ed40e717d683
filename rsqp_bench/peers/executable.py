"""Any program that speaks AMPL's protocol, as a peer: PROGRAM STUB.nl -AMPL key=value ... writes STUB.sol."""

import math
import os
import re
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, ClassVar, Literal

from rsqp_bench.errors import Unsuitable
from rsqp_bench.peers.settings import Options
from rsqp_bench.peers.sol_file import read_sol
from rsqp_bench.run.run import Outcome, Run
from rsqp_bench.status import Status, Stop

_LIMIT_OPTIONS = {
    "ipopt": {"iterations": "max_iter", "seconds": "max_cpu_time"},
    "pounce": {"iterations": "max_iter", "seconds": "max_cpu_time"},
    "rsqp": {"iterations": "max_iterations", "seconds": "max_seconds"},
    "knitroampl": {"iterations": "maxit", "seconds": "maxtime_real"},
    "conopt": {"iterations": "maxiter", "seconds": "maxtime"},
}
_STATUS = {
    0: Status.CONVERGED,
    1: Status.CONVERGED,
    2: Status.INFEASIBLE,
    3: Status.UNBOUNDED,
    4: Status.ITERATION_LIMIT,
}
"""By the hundreds of AMPL's result code. Any other is a failure."""
_ITERATIONS = re.compile(r"^Number of Iterations\.*: *(\d+)|^(\d+) iterations", re.MULTILINE)
_VERSION_SECONDS = 10


@dataclass(frozen=True)
class Executable:
    """A solver that runs as a program of its own, on the model's .nl file."""

    executable: str
    """Its name on the PATH, or its path."""
    options: Options = None
    """Its own options, each passed as one argument key=value."""
    limits: dict[Literal["iterations", "seconds"], str] | None = None
    """Its names for the run's two limits, where they are not known here."""
    supports_bounds: ClassVar[bool] = True

    def library_version(self) -> str:
        """The first line that it prints for -v."""
        with TemporaryDirectory() as folder:
            output = self._call(["-v"], folder, _VERSION_SECONDS).stdout
        return next(filter(None, map(str.strip, output.splitlines())), "unknown")

    def solve(self, run: Run) -> Outcome:
        run.is_counted = False
        if (file := run.problem.nl_file) is None:
            raise Unsuitable(f"{self.executable} needs a .nl file, which only an unchanged .nl or Pyomo model has")
        options = self._defaults(run) | ({} if file.objective is None else {"objno": file.objective + 1})
        arguments = [f"{key}={_spelled(value)}" for key, value in (options | (self.options or {})).items()]
        with TemporaryDirectory() as folder:
            stub = Path(folder, "model.nl")
            with run.paused():
                stub.write_bytes(file.starting_at(run.x0))
            try:
                done = self._call([str(stub), "-AMPL", *arguments], folder, run.max_seconds - run.seconds)
            except subprocess.TimeoutExpired:
                raise run.out_of_time() from None
            with run.paused():
                return self._outcome(done, stub.with_suffix(".sol"), run)

    def _defaults(self, run: Run) -> dict[str, Any]:
        program = Path(self.executable).stem.lower()
        names = _LIMIT_OPTIONS.get(program, {}) | {str(key): name for key, name in (self.limits or {}).items()}
        limits = {"iterations": run.max_iterations, "seconds": run.max_seconds}
        options: dict[str, Any] = {name: limits[key] for key, name in names.items() if limits[key] < math.inf}
        if program in ("ipopt", "pounce"):  # Their defaults would stop them short of the common test.
            options |= {"tol": 1e-4 * run.tolerance, "bound_relax_factor": 1e-5 * run.tolerance}
        return options

    def _call(self, arguments: list[str], folder: str, seconds: float) -> "subprocess.CompletedProcess[str]":
        # A solver from PyPI lies beside Python, even when that environment is not activated.
        path = os.pathsep.join([os.environ.get("PATH", ""), str(Path(sys.executable).parent)])
        if (program := shutil.which(self.executable, path=path)) is None:
            raise Stop(Status.ERROR, f"the program {self.executable} was not found, or is not executable")
        try:
            return subprocess.run(
                [str(Path(program).absolute()), *arguments],
                cwd=folder,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                timeout=seconds if seconds < math.inf else None,
                encoding="utf-8",
                errors="replace",
            )
        except OSError as error:
            raise Stop(Status.ERROR, f"the program {self.executable} cannot be started: {error.strerror}") from error

    def _outcome(self, done: "subprocess.CompletedProcess[str]", sol: Path, run: Run) -> Outcome:
        last_words = " ".join(done.stdout.split())[-300:]
        if done.returncode < 0 or not sol.is_file():
            how = (
                f"was killed by signal {-done.returncode}"
                if done.returncode < 0
                else f"exited with status {done.returncode}"
            )
            status = Status.CRASHED if done.returncode else Status.ERROR
            raise Stop(status, f"{self.executable} {how} and gave no .sol file: {last_words}")
        try:
            found = read_sol(sol.read_bytes(), run.n)
        except ValueError as error:
            raise Stop(Status.ERROR, f"the .sol file from {self.executable} cannot be read: {error}") from error
        status = _STATUS.get(found.code // 100, Status.STALLED)
        counts = [int(first or second) for first, second in _ITERATIONS.findall(done.stdout)]
        return Outcome(run.x0 if found.x is None else found.x, status, found.message, counts[-1] if counts else None)


def _spelled(value: Any) -> str:
    """YAML reads IPOPT's yes and no as booleans."""
    return ("yes" if value else "no") if isinstance(value, bool) else str(value)
