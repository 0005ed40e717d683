"""The slot `basis`: three choices of [Y Z], all from one LU of the basic columns."""

from copy import copy
from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal

import numpy as np
from annotated_types import Ge
from scipy.linalg import lapack

from rsqp_bench.arrays import Matrix, Sparse, Vector
from rsqp_bench.errors import Unsuitable
from rsqp_bench.linalg.elimination import Elimination, eliminate, eliminate_fixed
from rsqp_bench.linalg.partition import Partition
from rsqp_bench.linalg.scaling import same_matrix
from rsqp_bench.problems.simulators.jacobian import EXACT
from rsqp_bench.registry import register
from rsqp_bench.sqp.iterate import Frame
from rsqp_bench.sqp.options import Count, Fraction
from rsqp_bench.sqp.simulators.frame import SimulatorBasis

Storage = Literal["auto", "dense", "sparse"]
GrowthLimit = Annotated[float, Ge(2)]
_DENSE = {"auto": None, "dense": True, "sparse": False}


class EliminationFrame(Frame):
    """A frame whose Y spans the basic variables, or else the orthogonal complement of Z."""

    def __init__(self, jacobian: Sparse, elimination: Elimination, least_norm: bool, factorizations: int) -> None:
        self.jacobian = jacobian
        self.elimination = elimination
        self._least_norm = least_norm
        self.null_space = elimination.null_space
        self.factorizations = factorizations

    def range_step(self, c: Vector) -> Vector:
        step = self.elimination.basic_step(c)
        return step - self.tangential(step) if self._least_norm else step

    def multipliers(self, g: Vector) -> Vector:
        return self.elimination.multipliers(g - self.tangential(g) if self._least_norm else g)

    def tangential(self, vector: Vector) -> Vector:
        return self.elimination.tangential(vector)


def _reused(previous: Frame | None, jacobian: Sparse) -> Frame | None:
    """The previous frame again if J has not changed at all, as with linear constraints."""
    if not isinstance(previous, EliminationFrame):
        return None
    if not same_matrix(previous.jacobian, jacobian):
        return None
    frame = copy(previous)
    frame.transition = None
    frame.factorizations = 0
    return frame


def _adaptive_frame(
    jacobian: Sparse, previous: Frame | None, growth_limit: float, storage: Storage, least_norm: bool
) -> EliminationFrame:
    partition = previous.elimination.partition if isinstance(previous, EliminationFrame) else None
    elimination, attempts = eliminate(jacobian, partition, growth_limit=growth_limit, dense=_DENSE[storage])
    return EliminationFrame(jacobian, elimination, least_norm, attempts)


@register("basis", "orthonormal")
@dataclass(frozen=True)
class Orthonormal:
    """Z has orthonormal columns, and the range step is least-norm."""

    growth_limit: GrowthLimit = 1e3
    """A new partition into basic and independent variables is chosen when an entry of Z exceeds this."""
    storage: Storage = "auto"
    """How J is factored: `dense`, `sparse`, or `auto`, which is dense up to 150 variables."""

    def frame(self, jacobian: Sparse, previous: Frame | None) -> Frame:
        if reused := _reused(previous, jacobian):
            return reused
        frame = _adaptive_frame(jacobian, previous, self.growth_limit, self.storage, least_norm=True)
        frame.null_space = frame.elimination.orthonormal
        if previous is not None:
            overlap = previous.null_space.T @ frame.null_space
            if overlap.shape[0] != overlap.shape[1]:
                frame.transition = overlap
            elif overlap.size:
                frame.null_space = (_nearest_rotation(overlap) @ frame.null_space.T).T
        return frame

    def for_simulator(self, is_direct: bool) -> SimulatorBasis:
        """A simulator's solves offer the coordinate basis alone."""
        return SimulatorBasis(is_direct)


def _nearest_rotation(overlap: Matrix) -> Matrix:
    """Orthogonal Procrustes. A fresh QR may flip or turn Z, and B lives in Z's coordinates (4.5)."""
    left, _, right, failed = lapack.dgesdd(overlap)  # NumPy's wrapper costs more than a small SVD.
    if failed:
        raise np.linalg.LinAlgError("the SVD that aligns Z did not converge")
    rotation: Matrix = left @ right
    return rotation


@register("basis", "coordinate")
@dataclass(frozen=True)
class Coordinate:
    """Z = [−C⁻¹N; I], and the range step moves the basic variables only."""

    independent: list[Count] | None = None
    """The indices, from 0, of the independent variables. Without them, they are chosen and may change."""
    growth_limit: GrowthLimit = 10.0
    """A new partition into basic and independent variables is chosen when an entry of Z exceeds this."""
    storage: Storage = "auto"
    """How J is factored: `dense`, `sparse`, or `auto`, which is dense up to 150 variables."""
    form: Literal["auto", "direct"] = "auto"
    """On a simulator, `direct` builds Z with a solve for each control. `auto` uses the adjoint if there is one."""
    accuracy: Fraction = EXACT
    """On a simulator, the `rtol` that its solves are given."""
    least_norm: ClassVar[bool] = False

    def __post_init__(self) -> None:
        if self.independent is not None and len(set(self.independent)) < len(self.independent):
            raise ValueError(f"independent lists a variable twice: {self.independent}")

    def frame(self, jacobian: Sparse, previous: Frame | None) -> Frame:
        if reused := _reused(previous, jacobian):
            return reused
        old = previous.elimination.partition if isinstance(previous, EliminationFrame) else None
        if self.independent is not None:
            partition = old or _fixed_partition(self.independent, *jacobian.shape)
            elimination = eliminate_fixed(jacobian, partition, _DENSE[self.storage])
            return EliminationFrame(jacobian, elimination, self.least_norm, 1)
        frame = _adaptive_frame(jacobian, previous, self.growth_limit, self.storage, self.least_norm)
        if old is not None and not np.array_equal(old.independent, frame.elimination.partition.independent):
            # The old Z is the identity in these rows, so they are the new Z in the old coordinates.
            frame.transition = frame.null_space[old.independent]
        return frame

    def for_simulator(self, is_direct: bool) -> SimulatorBasis:
        """The controls are the independent variables."""
        return SimulatorBasis(is_direct or self.form == "direct", self.accuracy)


@register("basis", "orthogonal")
@dataclass(frozen=True)
class Orthogonal(Coordinate):
    """Z = [−C⁻¹N; I], and the range step is least-norm."""

    least_norm: ClassVar[bool] = True


def _fixed_partition(independent: list[int], m: int, n: int) -> Partition:
    if len(independent) != n - m or max(independent, default=0) >= n:
        raise Unsuitable(f"independent must list n − m = {n - m} indices below {n}, but is {independent}")
    return Partition.without((m, n), np.zeros(0, dtype=int), np.array(independent))
