"""Compare reduced-Hessian SQP methods for min f(x) subject to c(x) = 0, inequalities and bounds.

The public names are those of `rsqp_bench.api`. They load on first use, so that `--help` need not
wait for SciPy.
"""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from rsqp_bench.version import __version__ as __version__

if TYPE_CHECKING:
    from rsqp_bench.api import *  # noqa: F403
else:

    def __getattr__(name: str) -> Any:
        # `from rsqp_bench import sqp` asks here first, and must not start importing everything.
        if name == "__all__" or not (name.startswith("_") or find_spec(f"{__name__}.{name}")):
            api = import_module("rsqp_bench.api")
            if name == "__all__" or name in api.__all__:
                return getattr(api, name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted([*import_module("rsqp_bench.api").__all__, "__version__"])
