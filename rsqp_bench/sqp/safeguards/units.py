"""Any basis, with each variable measured in a unit of its own."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rsqp_bench.arrays import Matrix, Sparse, Vector
from rsqp_bench.linalg.jacobian import as_jacobian
from rsqp_bench.sqp.iterate import Basis, Frame, WrappedFrame


class FrameInUnits(WrappedFrame):
    """[Y Z] = D·[Y′ Z′], for a frame of JD. Points and steps keep the problem's own variables."""

    units: Vector

    def __init__(self, inner: Frame, units: Vector) -> None:
        super().__init__(inner)
        self.units = units

    @cached_property
    def null_space(self) -> Matrix:  # type: ignore[override]
        return self.units[:, np.newaxis] * self.inner.null_space

    def range_step(self, c: Vector) -> Vector:
        return self.units * self.inner.range_step(c)

    def multipliers(self, g: Vector) -> Vector:
        return self.inner.multipliers(self.units * g)

    def residual(self, g: Vector, reduced: Vector) -> Vector:
        return self.inner.residual(self.units * g, reduced) / self.units

    def to_reduced(self, vector: Vector) -> Vector:
        return self.inner.to_reduced(self.units * vector)

    def from_reduced(self, reduced: Vector) -> Vector:
        return self.units * self.inner.from_reduced(reduced)

    def length(self, step: Vector) -> float:
        return self.inner.length(step / self.units)


@dataclass(frozen=True)
class BasisInUnits:
    """Wraps a basis, which sees the Jacobian with its columns scaled."""

    basis: Basis
    units: Vector

    def frame(self, jacobian: Sparse, previous: Frame | None) -> Frame:
        earlier = previous.inner if isinstance(previous, FrameInUnits) else None
        return FrameInUnits(
            self.basis.frame(as_jacobian(jacobian).scaled(columns=self.units).native, earlier), self.units
        )
