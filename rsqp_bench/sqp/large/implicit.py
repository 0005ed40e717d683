"""The bases `implicit` and `automatic`: Z is the orthogonal projector on the null space, and is never formed."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from rsqp_bench.arrays import Matrix, Sparse, Vector
from rsqp_bench.linalg.least_norm import LeastNorm
from rsqp_bench.linalg.scaling import DENSE_LIMIT, same_matrix
from rsqp_bench.memory import require_memory
from rsqp_bench.registry import register
from rsqp_bench.sqp.iterate import Basis, Frame
from rsqp_bench.sqp.options import Count
from rsqp_bench.sqp.slots.basis import GrowthLimit, Orthonormal, Storage
from rsqp_bench.sqp.traits import traits

_SMALL_UNDER_BARRIER = 500


class ImplicitFrame(Frame):
    """Z = Zᵀ = P. It varies continuously by itself, so there is no partition to keep and no rotation."""

    is_implicit = True

    def __init__(self, jacobian: Sparse, previous: Frame | None) -> None:
        earlier = previous if isinstance(previous, ImplicitFrame) else None
        self.jacobian = jacobian
        if earlier is not None and same_matrix(earlier.jacobian, jacobian):
            self.system: LeastNorm = earlier.system
            self.factorizations = 0
        else:
            self.system = LeastNorm(jacobian, None if earlier is None else earlier.system)
            self.factorizations = self.system.factorizations

    @cached_property
    def null_space(self) -> Matrix:  # type: ignore[override]
        """P as an n × n array, for a plugin that asks for one."""
        n = self.jacobian.shape[1]
        require_memory(4 * n * n, f"a component that reads null_space, with n = {n:,},")
        projector: Matrix = self.system.split(np.eye(n))[0]
        return projector

    @property
    def degrees_of_freedom(self) -> int:
        return int(self.jacobian.shape[1] - self.system.rank)

    def range_step(self, c: Vector) -> Vector:
        return self.system.step(c)

    def multipliers(self, g: Vector) -> Vector:
        combination: Vector = self.system.split(g)[1]
        return -combination

    def tangential(self, vector: Vector) -> Vector:
        return self.system.project(vector)

    def to_reduced(self, vector: Vector) -> Vector:
        return self.tangential(vector)

    def from_reduced(self, reduced: Vector) -> Vector:
        return reduced

    def restricted(self, reduced: Vector) -> Vector:
        return self.tangential(reduced)


@register("basis", "implicit")
class Implicit:
    """Z is the projector on the null space, applied through one sparse factorization. Use it with `lbfgs`."""

    def is_implicit_for(self, m: int, n: int) -> bool:
        return True

    def frame(self, jacobian: Sparse, previous: Frame | None) -> Frame:
        return ImplicitFrame(jacobian, previous)


@register("basis", "automatic")
@dataclass
class Automatic:
    """`orthonormal`, or `implicit` for a large J with more than `crossover` degrees of freedom.

    It stays explicit beside any component that has not declared `supports_implicit`.
    """

    crossover: Count = 30
    """The basis is implicit when there are more degrees of freedom than this, and more than 150 variables."""
    barrier_crossover: Count = 150
    """The same on a problem with bounds or inequalities and at most 500 variables, where a dense Z is still cheap."""
    growth_limit: GrowthLimit = 1e3
    """A new partition into basic and independent variables is chosen when an entry of Z exceeds this."""
    storage: Storage = "auto"
    """How J is factored: `dense`, `sparse`, or `auto`, which is dense up to 150 variables."""
    _may_be_implicit: bool = field(default=True, init=False)
    _has_bounds: bool = field(default=False, init=False)

    def meet(self, components: Mapping[str, Any]) -> None:
        self._may_be_implicit = all(
            traits(component).supports_implicit for slot, component in components.items() if slot != "barrier"
        )

    def expect_bounds(self) -> None:
        self._has_bounds = True

    def is_implicit_for(self, m: int, n: int) -> bool:
        crossover = self.barrier_crossover if self._has_bounds and n <= _SMALL_UNDER_BARRIER else self.crossover
        return self._may_be_implicit and n - m > crossover and n > DENSE_LIMIT

    def frame(self, jacobian: Sparse, previous: Frame | None) -> Frame:
        if self.is_implicit_for(*jacobian.shape):
            return ImplicitFrame(jacobian, previous)
        return Orthonormal(self.growth_limit, self.storage).frame(jacobian, previous)

    def for_simulator(self, is_direct: bool) -> Basis:
        return Orthonormal().for_simulator(is_direct)
