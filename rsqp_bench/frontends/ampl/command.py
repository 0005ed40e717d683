"""The command `rsqp`, which speaks the AMPL solver protocol: rsqp STUB.nl -AMPL [key=value ...]."""

import gc
import signal
import sys
from typing import Any

from rsqp_bench.frontends.options import OPTIONS, Options
from rsqp_bench.version import __version__

_BAD_INPUT = 2
_INTERRUPTED = 130


def main() -> None:
    """Solve, write STUB.sol, and exit with 0 whatever the solver reached."""
    flags = [word for word in sys.argv[1:] if word.startswith("-") and not word[1:2].isdigit()]
    words = [word for word in sys.argv[1:] if word not in flags]
    if "-v" in flags or "--version" in flags:
        print(f"rsqp {__version__}")
    elif not words or {"-=", "-?", "-h", "--help"} & set(flags):
        print(
            "usage: rsqp STUB.nl -AMPL [key=value ...]",
            *(f"  {key:23}{text}" for key, (_, text) in OPTIONS.items()),
            sep="\n",
        )
    else:
        try:
            options = Options.of_environment()
            options.read(words[1:])
            _solve(words[0].removesuffix(".nl"), options)
        except (ValueError, OSError) as error:
            print(f"rsqp: error: {error}", file=sys.stderr)
            sys.exit(_BAD_INPUT)
        except KeyboardInterrupt:
            sys.exit(_INTERRUPTED)


def _solve(stub: str, options: Options) -> None:
    # Pyomo gives `rsqp -v` five seconds, so nothing heavy is imported until there is something to solve.
    # Modules leave no garbage, so searching them for it, now and at the exit, would only cost time.
    gc.disable()
    from rsqp_bench.frontends.ampl.stub import solve_stub

    gc.freeze()
    gc.enable()
    interrupts = list[int]()

    def interrupt(number: int, _: Any) -> None:
        """The first Ctrl-C lets the iteration end, and a second does not wait."""
        interrupts.append(number)
        signal.signal(signal.SIGINT, signal.default_int_handler)

    signal.signal(signal.SIGINT, interrupt)
    print(solve_stub(stub, options, lambda: bool(interrupts))[1])
