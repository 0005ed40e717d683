"""All that a run lends to the judge."""

from collections.abc import Mapping
from dataclasses import dataclass, field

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
    simulations: Mapping[int, Vector] | None = field(default=None, repr=False)
    """Of a black box: the run's. Each is made again, and is used only if the two differ by no more than noise."""
    _origin: Vector | None = field(default=None, repr=False)
    """The start from which a result's sizes were measured. In a sequence it is not the problem's own."""
    _x: Vector | None = field(default=None, repr=False)
    """The result's point."""
