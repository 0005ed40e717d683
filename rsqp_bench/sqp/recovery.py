"""The slot `recovery`: what to do when the iteration stalls."""

from typing import Protocol

from rsqp_bench.registry import register
from rsqp_bench.sqp.iterate import Iterate, Point
from rsqp_bench.sqp.step import Stall


class Recovery(Protocol):
    """The only component that outlives a restart; all the others begin afresh."""

    def restart(self, here: Iterate, stall: Stall) -> Point:
        """A point to go on from. Raise `stall`, or a `Stop` that explains it better, to end the run."""


@register("recovery", "none")
class NoRecovery:
    """A stall ends the run."""

    def restart(self, here: Iterate, stall: Stall) -> Point:
        raise stall
