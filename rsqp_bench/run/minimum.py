"""One of the solutions that a search has found."""

from dataclasses import dataclass, field

from rsqp_bench.arrays import Vector


@dataclass(frozen=True)
class Minimum:
    """A point that has passed the common test. Nothing shows that it is a global one."""

    x: Vector = field(repr=False, compare=False)
    """In the problem's own variables."""
    objective: float
    """In the model's own sense."""
    count: int = 1
    """How many starts led to it."""
    caveats: tuple[str, ...] = ()
    """As in a `Verdict`."""
