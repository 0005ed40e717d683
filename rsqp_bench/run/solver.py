"""What a whole solver must be, and what it returns."""

from typing import NamedTuple, Protocol

from numpy.typing import ArrayLike

from rsqp_bench.run.run import Run


class Outcome(NamedTuple):
    """What a whole solver returns. The harness judges the point itself."""

    x: ArrayLike
    status: str
    """A `Status`, or its value."""
    message: str = ""
    iterations: int | None = None
    """Needed only from a solver that does not call `run.observe`."""


class Solver(Protocol):
    """A whole solver. Register one with `@register("solver", name)`."""

    def solve(self, run: Run) -> Outcome:
        """Minimise from `run.x0`, evaluating only through `run`. Let `Stop` pass through."""
