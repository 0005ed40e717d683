"""All that a run lends to the judge."""

from dataclasses import dataclass, field
from typing import Any

from rsqp_bench.arrays import Matrix, Vector
from rsqp_bench.judging import settings


@dataclass(frozen=True, eq=False)
class Hints:
    """What a run lends to the judge, which spares it work. Give a result's `hints` to `judge` to repeat its verdict."""

    multipliers: Vector | None = field(default=None, repr=False)
    """λ to try first. The judge checks their residual, so wrong ones cannot make a point pass."""
    are_fitted: bool = False
    """Whether the judge has fitted those already, and need not try to improve them."""
    fit_steps: int = settings.FIT_STEPS
    """The most Newton steps in a fit of multipliers under bounds."""
    null_space: Matrix | None = field(default=None, repr=False)
    """Of a simulator: Z at the point, which costs a solve for each control."""
    uses_adjoint: bool = True
    """Of a simulator: whether the judge may make transposed solves. A run allows that only if its solver made some."""
    simulations: Any = field(default=None, repr=False)
    """Of a black box: those of the run, with their noise. They are ignored if the model no longer agrees with them."""
    origin: Vector | None = field(default=None, repr=False)
    """The start from which sizes are measured, in place of the problem's own."""
    x: Vector | None = field(default=None, repr=False)
    """The point that the hints are about, if they are those of a result."""
