"""What IPOPT and Uno have in common as peers. Both are optional extras."""

from dataclasses import dataclass, field
from typing import Annotated

from annotated_types import Ge

from rsqp_bench.peers.bridge import Bridge, solve_through_bridge
from rsqp_bench.peers.installation import Installation
from rsqp_bench.peers.settings import Options
from rsqp_bench.run.run import Run
from rsqp_bench.run.solver import Outcome


@dataclass(frozen=True)
class CompiledPeer:
    """Building one raises `ValueError` if its library is missing, or cannot start with its options."""

    memory: Annotated[int, Ge(1)] = 6
    """The number of L-BFGS pairs; 6 is both solvers' own default."""
    options: Options = None
    """Any of the solver's own, which replace ours."""
    warm_start: bool = field(default=True, kw_only=True)
    """Whether a start's multipliers are passed on."""

    @property
    def needs_hessian(self) -> bool:
        """Whether its options ask for exact second derivatives. Without them, it would go on in silence."""
        raise NotImplementedError

    def installation(self) -> Installation:
        """What it runs on, with these options."""
        raise NotImplementedError

    def library_version(self) -> str:
        return self.installation().version or "unknown"

    def solve(self, run: Run) -> Outcome:
        return solve_through_bridge(run, lambda bridge: self._solve(run, bridge), self.needs_hessian)

    def _solve(self, run: Run, bridge: Bridge) -> Outcome:
        raise NotImplementedError
