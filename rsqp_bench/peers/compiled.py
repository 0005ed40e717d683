"""What IPOPT and Uno have in common as peers. Both are optional extras."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from importlib import import_module
from typing import Annotated, Any, ClassVar

from annotated_types import Ge

from rsqp_bench.errors import missing_extra
from rsqp_bench.peers.bridge import Bridge, solve_through_bridge
from rsqp_bench.peers.settings import Options
from rsqp_bench.run.run import Outcome, Run


@dataclass(frozen=True)
class CompiledPeer:
    memory: Annotated[int, Ge(1)] = 6
    """The number of L-BFGS pairs; 6 is both solvers' own default."""
    options: Options = None
    """Any of the solver's own, which replace ours."""
    warm_start: bool = field(default=True, kw_only=True)
    """Whether a start's multipliers are passed on."""
    package: ClassVar[str]
    extra: ClassVar[str]

    def __post_init__(self) -> None:
        try:
            library = import_module(self.package)
        except ImportError as error:
            raise missing_extra("it", self.extra) from error
        if self.options:
            self._configure(self._blank(library), self.options)

    @property
    def needs_hessian(self) -> bool:
        """Whether its options ask for exact second derivatives. Without them, it would go on in silence."""
        raise NotImplementedError

    def solve(self, run: Run) -> Outcome:
        library = import_module(self.package)
        return solve_through_bridge(run, lambda bridge: self._solve(library, run, bridge), self.needs_hessian)

    def _configure(self, target: Any, options: Mapping[str, Any]) -> None:
        for name, value in options.items():
            # YAML has booleans where IPOPT has words, and writes 1 for 1.0.
            spellings = [value, "yes" if value else "no"] if isinstance(value, bool) else [value]
            for spelled in [*spellings, *([float(value)] if type(value) is int else [])]:
                with suppress(Exception):
                    self._set(target, name, spelled)
                    break
            else:
                raise ValueError(f"it has no option {name!r} that takes {value!r}")

    def _blank(self, library: Any) -> Any:
        """Something to try options on."""
        raise NotImplementedError

    def _set(self, target: Any, name: str, value: Any) -> None:
        raise NotImplementedError

    def _solve(self, library: Any, run: Run, bridge: Bridge) -> Outcome:
        raise NotImplementedError
