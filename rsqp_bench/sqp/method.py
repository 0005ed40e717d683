"""A variant's components, for one run."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any, Generic, Protocol, TypeVar, cast

from rsqp_bench.arrays import Vector, norm1, norm2
from rsqp_bench.registry import SLOTS
from rsqp_bench.run.run import Run, require_finite_start
from rsqp_bench.sqp.iterate import Basis, Iterate, Point
from rsqp_bench.sqp.mechanisms import Backtracking, Mechanism
from rsqp_bench.sqp.newton.choice import newton_system
from rsqp_bench.sqp.safeguards.recovery import Recovery
from rsqp_bench.sqp.safeguards.scaling import Scaling
from rsqp_bench.sqp.safeguards.trust import Trust
from rsqp_bench.sqp.safeguards.units import BasisInUnits
from rsqp_bench.sqp.slots.correction import Correction
from rsqp_bench.sqp.slots.hessian import Hessian
from rsqp_bench.sqp.slots.line_search import LineSearch, Move
from rsqp_bench.sqp.slots.penalty import Penalty
from rsqp_bench.sqp.slots.update import UpdateCriterion
from rsqp_bench.sqp.step import Subproblem, Thresholds
from rsqp_bench.sqp.traits import traits
from rsqp_bench.sqp.warm.newton import Cold, WarmStart

_I = TypeVar("_I", bound=Iterate)


class Barrier(Protocol):
    """The slot `barrier`. To change only the rule for its parameter, subclass `InteriorPoint`."""

    def wrap(self, method: "Method[Any]") -> "Method[Any]":
        """The method to run on a problem with bounds or inequalities. It is never called on any other."""


@dataclass(frozen=True)
class Method(Generic[_I]):
    """One component for each slot. Components hold the state of one run, so each run gets its own."""

    basis: Basis
    correction: Correction
    update: UpdateCriterion
    penalty: Penalty
    line_search: LineSearch
    hessian: Hessian
    thresholds: Thresholds
    trust: Trust
    scaling: Scaling
    recovery: Recovery
    barrier: Barrier
    mechanism: Mechanism = field(default_factory=Backtracking)
    warm_start: WarmStart = field(default_factory=Cold)

    def __init_subclass__(cls, **arguments: Any) -> None:
        super().__init_subclass__(**arguments)
        for defined, alias in (("after_stall", "relieved"), ("relieved", "after_stall")):
            if defined in vars(cls) and alias not in vars(cls):
                setattr(cls, alias, vars(cls)[defined])

    def __post_init__(self) -> None:
        for component in self.components.values():
            if meet := traits(component).meet:
                meet(self.components)

    @cached_property
    def components(self) -> dict[str, Any]:
        """By slot."""
        return {slot: getattr(self, slot) for slot in SLOTS}

    def require_memory(self, run: Run) -> None:
        """Decline at once a problem whose dense Z or B cannot fit."""
        m = int(run.problem.c_box.is_fixed.sum())
        n = run.n
        freedom = max(n - m, 1)
        if not traits(self.basis).is_implicit_for(m, n):
            run.require_memory(8 * freedom * (n + freedom), f"a dense basis for n − m = {freedom:,} degrees of freedom")
        elif not traits(self.hessian).supports_implicit:
            run.require_memory(6 * n * n, f"a dense Hessian on an implicit basis, with n = {n:,},")

    @cached_property
    def norm(self) -> Callable[[Vector], float]:
        """The norm of c in the merit function."""
        return norm2 if traits(self.penalty).norm == 2 else norm1

    def first_iterate(self, point: Point) -> _I:
        """Step 2: evaluate and factor at a starting point."""
        require_finite_start(point.evidence)
        point.run.infer_sizes(point.evidence)
        scales = self.scaling.scales(point)
        units = traits(self.scaling).variable_units(point)
        basis = self.basis if units is None else BasisInUnits(self.basis, units)
        return cast(_I, Iterate(point.with_scales(scales), basis))

    def prepared(self, here: _I) -> _I:
        """The iterate from which the next iteration starts. A barrier lowers its parameter here."""
        return here

    def next_iterate(self, subproblem: Subproblem, move: Move) -> _I:
        """Step 10: evaluate and factor where the search ended."""
        return cast(_I, subproblem.here.continued(move.point))

    def after_stall(self, here: _I) -> _I | None:
        """The same iterate under a lower barrier parameter, if that could help."""
        return None

    def relieved(self, here: _I) -> _I | None:
        """Another name for `after_stall`. A subclass may define either."""
        return None

    def reset(self) -> None:
        """Tell the components that the problem under them has changed."""
        for component in self.components.values():
            if reset := traits(component).reset:
                reset()

    def subproblem(self, k: int, here: _I) -> Subproblem:
        """Step 3: the range step, with all that a correction needs to choose the null step."""
        system = cache(lambda: newton_system(self.hessian, here))
        return Subproblem(
            k=k,
            here=here,
            range_step=self.trust.range_step(here),
            solve=lambda vector: here.frame.restricted(self.hessian.solve(here, vector)),
            thresholds=self.thresholds,
            rho=self.penalty.rho,
            norm=self.norm,
            null_step_limit=self.trust.null_step_limit(here),
            times=lambda reduced: system().times(reduced),
        )
