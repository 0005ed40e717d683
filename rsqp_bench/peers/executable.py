"""Any program that speaks AMPL's protocol, as a peer: PROGRAM STUB.nl -AMPL key=value ... writes STUB.sol."""

import math
import os
import re
import shutil
import sys
from collections.abc import Mapping
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, ClassVar, Literal

import numpy as np

from rsqp_bench.arrays import largest
from rsqp_bench.errors import InputError, Unsuitable
from rsqp_bench.judging.evidence import Evidence
from rsqp_bench.peers import ipopt_log
from rsqp_bench.peers.identity import CANNOT_START, identify, kind_of_program
from rsqp_bench.peers.installation import Installation
from rsqp_bench.peers.linking import is_script, linked_blas
from rsqp_bench.peers.process import Process
from rsqp_bench.peers.settings import C_INT, Options, files_in
from rsqp_bench.peers.sol_file import Solution, read_sol
from rsqp_bench.problems.box import Box
from rsqp_bench.problems.nl_file import NlFile
from rsqp_bench.problems.nl_writer import Function, write_nl
from rsqp_bench.run.program import ProgramReport
from rsqp_bench.run.run import Run
from rsqp_bench.run.solver import Outcome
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
_OUT_OF_TIME = (401, 402, 411)
_LIKE_IPOPT = ("ipopt", "pounce")
_RELAXATION = 1e-5
_MOST_WIDENING = 0.1
"""Both in tolerances."""
_TRIAL_SECONDS = 10
_LAST_WORDS = 300
_HAVE_FILES = "only an unchanged CUTEst problem, .nl file or Pyomo model has"
_GRACE_SECONDS = 1.0
"""Past the time limit: how long a program that knows the limit has to stop, and any program to heed an interrupt."""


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

    def __post_init__(self) -> None:
        for key, value in (self.options or {}).items():
            _argument(key, value)

    @property
    def program(self) -> Path | None:
        """Where it is. A solver from PyPI lies beside Python, even when that environment is not activated."""
        path = os.pathsep.join([os.environ.get("PATH", ""), str(Path(sys.executable).parent)])
        found = shutil.which(self.executable, path=path)
        return None if found is None else Path(found).absolute()

    @property
    def kind(self) -> str:
        """The name by which its options are known."""
        with suppress(OSError):
            if (program := self.program) is not None:
                return kind_of_program(program)
        return ""

    def library_version(self) -> str:
        """The line in which it states that, for -v."""
        if (program := self.program) is None:
            raise FileNotFoundError(self.executable)
        return identify(program).line

    def installation(self) -> Installation | None:
        """None if it cannot be run, which each run will report. Raises `InputError` if it refuses its options."""
        if (program := self.program) is None:
            return None
        try:
            identity = identify(program)
            # A user's own script may have side effects, so it is called only if it has options to refuse.
            is_users_script = os.sep in self.executable and is_script(program) and not _is_installed(program)
            is_worth_trying = identity.kind in _LIKE_IPOPT and bool(self.options or not is_users_script)
            log, has_answered = _trial(program, self.options or {}) if is_worth_trying else ("", True)
            cause = ipopt_log.trial_fault(log)
            if self.options and not (cause or has_answered) and _trial(program, {})[1]:
                cause = _last_words(log)
        except OSError:
            return None
        if cause:
            raise InputError(f"{self.executable} cannot start with the options {self.options or {}}: {cause}")
        name = identity.line.partition(identity.version or "\n")[0].strip()
        return Installation(name or program.name, identity.version, ipopt_log.banner(log)[1], linked_blas(program))

    def solve(self, run: Run) -> Outcome:
        run.is_counted = False
        with TemporaryDirectory() as folder:
            stub = Path(folder, "model.nl")
            with run.paused():
                if (file := run.problem.nl_file) is None:
                    raise Unsuitable(f"{self.executable} needs a .nl file, which {_HAVE_FILES}")
                options = self._defaults(run, file) | (self.options or {})
                stub.write_bytes(file.starting_at(run.x0))
            process = self._start(_arguments(stub, options), folder)
            try:
                is_in_time = process.ends_within(run.max_seconds - run.seconds, run.max_cpu_seconds - run.cpu_seconds)
                if not is_in_time:
                    is_late = run.seconds >= run.max_seconds
                    with run.paused():
                        self._ask_to_stop(process, is_late and "seconds" in self._limit_names)
            finally:
                with run.paused():
                    process.close()
            with run.paused():
                run.take_report(_report(process, folder, run.m > 0))
                if is_in_time:
                    return self._outcome(process, stub.with_suffix(".sol"), run, file)
                with suppress(Stop):
                    last = self._outcome(process, stub.with_suffix(".sol"), run, file)
                    return last._replace(status=Status.TIME_LIMIT, message=run.out_of_time().message)
                raise run.out_of_time()

    @property
    def _limit_names(self) -> dict[str, str]:
        return _LIMIT_OPTIONS.get(self.kind, {}) | {str(key): name for key, name in (self.limits or {}).items()}

    def _defaults(self, run: Run, file: NlFile) -> dict[str, Any]:
        limits = {"iterations": min(run.max_iterations, C_INT), "seconds": run.max_seconds}
        options: dict[str, Any] = {
            name: limits[key] for key, name in self._limit_names.items() if limits[key] < math.inf
        }
        if self.kind in _LIKE_IPOPT:  # Their defaults would stop them short of the common test.
            ours = {"tol": 1e-4 * run.tolerance, "bound_relax_factor": _relaxation(run)}
            users = self._words_set_elsewhere()
            options |= {key: value for key, value in ours.items() if key not in users}
        if file.objective:  # Every program takes the first objective by default.
            if self.kind in _LIKE_IPOPT:
                raise Unsuitable(f"{self.executable} has no option objno, and so solves only a file's first objective")
            options["objno"] = file.objective + 1
        return options

    def _words_set_elsewhere(self) -> set[str]:
        """In the user's option files and environment, which an argument of ours would override."""
        texts = [path.read_text(errors="replace") for path in files_in(self.options).values()]
        texts.append(os.environ.get(f"{self.kind}_options", ""))
        return set(re.findall(r"\w+", re.sub(r"#.*", "", "\n".join(texts))))

    def _start(self, arguments: list[str], folder: str) -> Process:
        if (program := self.program) is None:
            raise Stop(Status.ERROR, f"the program {self.executable} was not found, or is not executable")
        try:
            return Process([str(program), *arguments], folder)
        except OSError as error:
            raise Stop(Status.ERROR, f"the program {self.executable} cannot be started: {error.strerror}") from error

    def _ask_to_stop(self, process: Process, knows_the_limit: bool) -> None:
        if not (knows_the_limit and process.ends_within(_GRACE_SECONDS)):
            process.interrupt()
            process.ends_within(_GRACE_SECONDS)

    def _outcome(self, process: Process, sol: Path, run: Run, file: NlFile) -> Outcome:
        how = (
            f"was killed by signal {-process.status}" if process.status < 0 else f"exited with status {process.status}"
        )
        failure = Status.CRASHED if process.status else Status.ERROR
        last_words = _last_words(process.output)
        if cause := ipopt_log.refusal(process.output):
            raise Stop(Status.ERROR, f"{self.executable} cannot start with its options: {cause}")
        if process.status in CANNOT_START and not sol.is_file():
            raise Stop(Status.ERROR, f"the program {self.executable} cannot be started: {last_words}")
        if process.status < 0 and sol.is_file():
            raise Stop(failure, f"{self.executable} {how}, so its .sol file is not trusted: {last_words}")
        if not sol.is_file():
            raise Stop(failure, f"{self.executable} {how} and gave no .sol file: {last_words}")
        try:
            found = read_sol(sol.read_bytes(), run.n)
        except ValueError as error:
            raise Stop(failure, f"the .sol file from {self.executable} cannot be read: {error}") from error
        if found.code is None and process.status:
            raise Stop(failure, f"{self.executable} {how}, and its .sol file has no result code: {last_words}")
        if run.m and found.duals.size == run.m:
            run.claim_multipliers(file.multipliers(found.duals, run.problem.maximise))
        x = run.x0 if found.x is None else file.in_problem_order(found.x)
        return Outcome(x, _status(found), found.message, ipopt_log.iterations(process.summaries))


def _relaxation(run: Run) -> float:
    """A program widens each limit by this share of it. A file's limits include the constraints' constant terms."""
    limits = np.abs(np.concatenate(run.problem.c_box))
    greatest = largest(limits[np.isfinite(limits)])
    if (start := Evidence.if_defined(run.uncharged, run.x0)) is not None:
        greatest += largest(np.abs(start.c) + start.operator.terms(np.abs(run.x0)))
    return run.tolerance * min(_RELAXATION, _MOST_WIDENING / max(greatest, 1.0))


def _is_installed(program: Path) -> bool:
    """Whether it lies beside Python, as the launcher of a solver from PyPI does."""
    return program.resolve().parent == Path(sys.executable).parent.resolve()


def _trial(program: Path, options: Mapping[str, Any]) -> tuple[str, bool]:
    """Its log on the minimum of eˣ − 2x, and whether it wrote a solution or is still at work."""
    tried = {key: ipopt_log.NO_RESTORATION.get(key, value) for key, value in options.items()}
    everywhere = Box(np.array([-np.inf]), np.array([np.inf]))
    model = write_nl(Function("o44\nv0\n", {0: -2.0}, 0.0), [], np.zeros(1), everywhere, everywhere.part([]))
    with TemporaryDirectory() as folder:
        stub = Path(folder, "model.nl")
        stub.write_bytes(model.content)
        with closing(Process([str(program), *_arguments(stub, tried)], folder)) as process:
            has_ended = process.ends_within(_TRIAL_SECONDS)
        sol = stub.with_suffix(".sol")
        # A program that is told to print nothing still says in its solution how it ended.
        message = sol.read_text(errors="replace").partition("\nOptions")[0] if sol.is_file() else ""
        return f"{process.summaries}\n{message}", sol.is_file() or not has_ended


def _report(process: Process, folder: str, has_constraints: bool) -> ProgramReport:
    log = process.output.replace(folder + os.sep, "")  # That path differs from run to run.
    counts = ipopt_log.evaluations(process.summaries, has_constraints)
    return ProgramReport(process.status, log, counts, process.cpu_seconds, ipopt_log.restarts(process.summaries))


def _last_words(log: str) -> str:
    words = " ".join(log.split())
    return words if len(words) <= _LAST_WORDS else "… " + words[-_LAST_WORDS:].partition(" ")[2]


def _status(found: Solution) -> Status:
    """A file with no code may have been cut short, so it claims nothing."""
    if found.code is None:
        return Status.STALLED
    # POUNCE has the one code 400 for every limit, and names the limit only in its message.
    if found.code in _OUT_OF_TIME or (found.code == 400 and "TimeExceeded" in found.message):
        return Status.TIME_LIMIT
    return _STATUS.get(found.code // 100, Status.STALLED)


def _arguments(stub: Path, options: Mapping[str, Any]) -> list[str]:
    return [str(stub), "-AMPL", *(_argument(*pair) for pair in options.items())]


def _argument(key: str, value: Any) -> str:
    """key=value. AMPL's library splits an argument again at white space, unless that is in quotes."""
    if value is None or key[:1].isdigit():
        raise ValueError(f"the option {key!r} has no value or no name; a comma, as in 0,25, separates options")
    if not (re.fullmatch(r"[^\s=]+", key) and isinstance(value, str | int | float)):
        raise ValueError(f"an option must be one word with a number or a text, not {key!r}: {value!r:.60}")
    # YAML reads IPOPT's yes and no as booleans.
    text = ("yes" if value else "no") if isinstance(value, bool) else str(value)
    if re.fullmatch(r"[^\s'\"]\S*", text) or re.fullmatch(r"\"[^\"]*\"|'[^']*'", text):
        return f"{key}={text}"
    quote = "'" if '"' in text else '"'
    if quote in text or not text.isprintable():
        raise ValueError(f"the value of {key} cannot be passed on: it has a line end, or both kinds of quote")
    return f"{key}={quote}{text}{quote}"
