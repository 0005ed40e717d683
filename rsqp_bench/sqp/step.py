"""The subproblem of one iteration, and the step that solves it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

from rsqp_bench.arrays import Vector, norm2
from rsqp_bench.registry import register
from rsqp_bench.sqp.iterate import Iterate
from rsqp_bench.sqp.options import NonNegative, Positive
from rsqp_bench.status import Status, Stop

_MARGIN = 1.5
"""The penalty is at least this many times what makes an exact step level."""


class Stall(Stop):
    """No progress is possible from here. The slot `recovery` may find another point to go on from."""

    def __init__(self, message: str) -> None:
        """`message` says why. It becomes that of the result, with the status `stalled`, if nothing recovers."""
        super().__init__(Status.STALLED, message)


@register("thresholds", "standard")
@dataclass(frozen=True)
class Thresholds:
    """The constants of the regions (2.15, 2.16), with γ_k = gamma·(n − m)^¼·k^−decay, and Δ."""

    gamma: NonNegative = 0.1
    """A step counts as tangential while its range part is within this multiple of its null part, at k = 1."""
    decay: NonNegative = 1.1
    """That multiple falls with the iteration k to this power."""
    gamma_fd: Positive = 10.0
    """The larger it is, the longer a range step may be before B's update is skipped (2.16)."""
    delta: NonNegative = 0.1
    """The cross term is estimated only once σ, the distance from a solution, is below this."""

    def gamma_k(self, k: int, freedom: int) -> float:
        """The sequence γ_k of (2.15)."""
        return float(self.gamma * freedom**0.25 * k**-self.decay)


@dataclass
class Step:
    """The direction d = v + Z p_Z (2.40), and how it was found."""

    null_step: Vector
    """p_Z."""
    direction: Vector
    """d."""
    cross_term: Vector | None = None
    """w, before damping."""
    damping: float | None = None
    """ζ, when there is a cross term."""
    probed: bool = False
    """Whether the cross term came from differences."""
    bend: Vector | None = None
    """Another name for `second_order_correction`."""
    is_exact: bool = False
    """Whether the cross term is exact, and so was left whole even if it points uphill."""

    @property
    def second_order_correction(self) -> Vector | None:
        """The coefficient of α² in a curved path."""
        return self.bend

    @second_order_correction.setter
    def second_order_correction(self, correction: Vector | None) -> None:
        self.bend = correction

    def at(self, alpha: float) -> Vector:
        """x(α) − x."""
        straight = alpha * self.direction
        correction = self.second_order_correction
        return straight if correction is None else straight + alpha**2 * correction


def _no_product(reduced: Vector) -> Vector:
    raise NotImplementedError("this subproblem was built without `times`")


@dataclass
class Subproblem:
    """What is known at iteration k before the null step is chosen."""

    k: int
    """From 1, and from 1 again after a restart."""
    here: Iterate
    """The current iterate."""
    range_step: Vector
    """v = Y p_Y."""
    solve: Callable[[Vector], Vector]
    """Multiplies by B⁻¹."""
    thresholds: Thresholds
    rho: float
    """The penalty's margin, within which a cross term must stay."""
    norm: Callable[[Vector], float]
    """The norm of c in the merit function."""
    null_step_limit: float
    """The greatest length of Z p_Z, from the slot `trust`."""
    times: Callable[[Vector], Vector] = field(default=_no_product, kw_only=True)
    """Multiplies by B."""

    def with_steps(self, range_step: Vector, null_step: Vector) -> "Subproblem":
        """A copy with this v, and this p_Z in place of −B⁻¹r."""
        other = replace(self, range_step=range_step)
        vars(other)["plain_null_step"] = null_step
        return other

    @cached_property
    def residual(self) -> Vector:
        """c + Jv: zero, unless J is rank-deficient or the range step was shortened."""
        residual: Vector = self.here.point.c + self.here.point.operator.times(self.range_step)
        return residual

    @cached_property
    def range_length(self) -> float:
        """‖p_Y‖, taken as the length of v."""
        return self.here.frame.length(self.range_step)

    @cached_property
    def decrease(self) -> float:
        """‖c‖ − ‖c + Jv‖, which replaces the paper's ‖c‖₁ so that slopes hold for any range step."""
        return self.norm(self.here.point.c) - self.norm(self.residual)

    def step(self, cross_term: Vector | None = None, *, damped: bool = True, probed: bool = False) -> Step:
        """The step with p_Z = −B⁻¹(r + ζw) (2.10), or −B⁻¹r without a cross term (2.39)."""
        null_step = self.plain_null_step
        damping = None
        if cross_term is not None:
            shift = self.solve(cross_term)
            damping = self._damping(cross_term, shift) if damped else 1.0
            null_step = null_step - damping * shift
        return self._limited(null_step, cross_term, damping, probed)

    def _limited(self, null_step: Vector, cross_term: Vector | None, damping: float | None, probed: bool) -> Step:
        move = self.here.frame.from_reduced(null_step)
        if (length := self.here.frame.length(move)) > self.null_step_limit:
            null_step, move = (part * (self.null_step_limit / length) for part in (null_step, move))
        return Step(null_step, self.range_step + move, cross_term, damping, probed)

    def exact_step(self) -> Step:
        """The step with the exact cross term w = ZᵀWv (1.16). It needs the problem's second derivatives."""
        step = self.step(self.here.reduce(self.here.hessian_times(self.range_step)), damped=False)
        step.is_exact = True
        return step

    @cached_property
    def plain_null_step(self) -> Vector:
        """−B⁻¹r."""
        return -self.solve(self.here.reduced_gradient)

    def slope_of_f(self, step: Step) -> float:
        """The derivative of the merit function's first term along a step."""
        return float(self.here.point.g @ step.direction)

    def least_weight(self, step: Step) -> float:
        """The least penalty μ that this step needs to go downhill, where the penalty's own rule cannot ensure that."""
        if not (step.is_exact and self.decrease > 0):
            return -math.inf
        return _MARGIN * float(self.here.point.g @ step.direction) / self.decrease

    def is_tangential(self, null_step: Vector) -> bool:
        """(2.15): ‖p_Y‖ ≤ γ_k‖p_Z‖."""
        gamma = self.thresholds.gamma_k(self.k, self.here.frame.degrees_of_freedom)
        return self.range_length <= gamma * norm2(null_step)

    def is_correctable(self, null_step: Vector) -> bool:
        """(2.16): ‖p_Y‖ ≤ γ_fd‖p_Z‖/√σ."""
        return self.range_length * math.sqrt(self.here.sigma) <= self.thresholds.gamma_fd * norm2(null_step)

    def region(self, null_step: Vector) -> str:
        """R1, R2 or R3 of the paper's section 5."""
        return "R1" if self.is_tangential(null_step) else "R2" if self.is_correctable(null_step) else "R3"

    def _damping(self, w: Vector, shift: Vector) -> float:
        """The largest ζ ≤ 1 with ζ(2|rᵀw| + wᵀB⁻¹r + ζwᵀB⁻¹w) ≤ ρ‖c‖₁ (2.33, 2.34), taking cos θ = 1."""
        r = self.here.reduced_gradient
        a = float(w @ shift)
        b = float(2 * abs(r @ w) + shift @ r)
        budget = self.rho * max(self.decrease, 0.0)
        if a + b <= budget:
            return 1.0
        root = math.sqrt(b * b + 4 * max(a, 0.0) * budget)
        # Each form of the positive root avoids cancellation for its sign of b.
        return 2 * budget / (b + root) if b > 0 else (root - b) / (2 * a)
