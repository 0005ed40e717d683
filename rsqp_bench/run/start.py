"""What one solve hands to the next."""

from dataclasses import dataclass, field, replace
from typing import Any

from rsqp_bench.arrays import Vector, finite
from rsqp_bench.errors import InputError
from rsqp_bench.problems.problem import Problem
from rsqp_bench.problems.shapes import real


@dataclass(frozen=True, eq=False)
class Start:
    """A start near the solution. Its arrays are read-only copies; edit one with `dataclasses.replace`."""

    x: Vector
    """The variables."""
    multipliers: Vector | None = None
    """λ, as in a `Result`."""
    bound_multipliers: Vector | None = None
    """z, as in a `Result`."""
    memory: Any = field(default=None, repr=False)
    """What the last solver remembered, such as its quasi-Newton matrix. A solver that cannot use it ignores it."""
    origin: Vector | None = field(default=None, repr=False)
    """The problem's own start at the beginning of the sequence. The verdict measures its sizes from there."""

    def __post_init__(self) -> None:
        for name in ("x", "multipliers", "bound_multipliers", "origin"):
            if name == "x" or getattr(self, name) is not None:
                vector = real(getattr(self, name), f"the start's {name}").flatten()
                vector.flags.writeable = False
                object.__setattr__(self, name, vector)

    def check(self, problem: Problem) -> None:
        """Raise `InputError` unless it fits the problem."""
        for name, size in (("x", problem.n), ("multipliers", problem.m), ("bound_multipliers", problem.n)):
            if (vector := getattr(self, name)) is not None and vector.size != size:
                raise InputError(f"the start's {name} has {vector.size} entries, and {problem.name} needs {size}")
        if not finite(self.x):
            raise InputError("the start's x must be finite")


def divided(start: Start | None, sizes: Vector) -> Start | None:
    """The start in variables that are divided by these sizes."""
    if start is None:
        return None
    duals = start.bound_multipliers
    origin = start.origin
    return replace(
        start,
        x=start.x / sizes,
        bound_multipliers=None if duals is None else duals * sizes,
        origin=None if origin is None or origin.size != sizes.size else origin / sizes,
    )
