"""The slot `update`: whether a secant pair is trustworthy enough to update B."""

from typing import Protocol

from rsqp_bench.registry import register
from rsqp_bench.sqp.step import Step, Subproblem


class UpdateCriterion(Protocol):
    """The Hessian applies its own test of curvature afterwards."""

    def allows(self, subproblem: Subproblem, step: Step) -> bool:
        """Whether B may be updated from this step."""


@register("update", "regions")
class Regions:
    """Update when (2.16) holds: step 13 of Algorithm I."""

    def allows(self, subproblem: Subproblem, step: Step) -> bool:
        return subproblem.is_correctable(step.null_step)


@register("update", "criterion-1")
class CriterionOne:
    """Update Criterion I: (2.16) if the cross term came from differences, else (2.15)."""

    def allows(self, subproblem: Subproblem, step: Step) -> bool:
        holds = subproblem.is_correctable if step.probed else subproblem.is_tangential
        return holds(step.null_step)


@register("update", "tangential")
class Tangential:
    """Update when (2.15) holds, as Nocedal and Overton do."""

    def allows(self, subproblem: Subproblem, step: Step) -> bool:
        return subproblem.is_tangential(step.null_step)


@register("update", "curvature")
class Curvature:
    """Always update, subject only to the Hessian's test of curvature."""

    def allows(self, subproblem: Subproblem, step: Step) -> bool:
        return True
