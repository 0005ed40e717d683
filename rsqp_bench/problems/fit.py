"""A fit: a problem whose objective is f = ½‖r(x)‖². Any solver may ignore that, and see an ordinary problem."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol

from rsqp_bench.arrays import Sparse, Vector
from rsqp_bench.linalg.scaling import times_columns


@dataclass(frozen=True)
class Fit:
    """The residuals, and their Jacobian as a CSR array."""

    residuals: Callable[[Vector], Vector]
    jacobian: Callable[[Vector], Sparse]

    def in_units(self, sizes: Vector) -> "Fit":
        """In variables that are divided by these sizes."""
        return Fit(lambda z: self.residuals(sizes * z), lambda z: times_columns(self.jacobian(sizes * z), sizes))


@dataclass(frozen=True)
class FitSource:
    """`of` is the problem's function for g and J. A copy of the problem that replaces it is no longer a fit."""

    of: Any
    build: Callable[[], Fit | None]
    """None if the objective turns out to be no sum of squares."""
    is_stated: bool
    """Whether the user has said that it is a fit. If not, the residuals are read from an algebraic model."""

    def in_units(self, sizes: Vector, of: Any) -> "FitSource":
        """For the problem in variables that are divided by these sizes."""
        return replace(self, of=of, build=lambda: (fit := self.build()) and fit.in_units(sizes))


class Fitted(Protocol):
    """What is read of a problem here."""

    @property
    def _fit(self) -> FitSource | None: ...
    @property
    def _derivatives(self) -> Any: ...
    @property
    def black_box(self) -> Any: ...


def source_of(problem: Fitted) -> FitSource | None:
    """That of a problem with derivatives of its own."""
    source = problem._fit
    return source if source is not None and source.of == problem._derivatives else None


def fit_of(problem: Fitted) -> Fit | None:
    """None unless the problem is a fit. On an algebraic model, the first call reads and compiles the residuals."""
    if (box := problem.black_box) is not None:
        return Fit(box.residuals, box.residual_jacobian) if box.description.residuals else None
    return None if (source := source_of(problem)) is None else source.build()


def is_stated_fit(problem: Fitted) -> bool:
    """Whether the user has said that it is one."""
    if (box := problem.black_box) is not None:
        return bool(box.description.residuals)
    return (source := source_of(problem)) is not None and source.is_stated and source.build() is not None
