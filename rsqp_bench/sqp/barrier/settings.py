"""The barrier's constants. A variant changes one with `barrier: {constants: {name: value}}`."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from rsqp_bench.errors import unknown

_SHARES = ("to_boundary", "share", "tightening", "decrease", "decrease_after_stall", "back_off", "evaluation_margin")


@dataclass(frozen=True)
class Settings:
    """μ is the barrier parameter, z the bounds' multipliers, v the range step and p the null step."""

    # The interior.
    bound_relaxation: float = 0.01
    """In tolerances: how far a bound is moved outwards, so that there is an interior even if equalities pin it."""
    slack_relaxation: float = 1e-5
    """The same for an inequality. It is less, since the test weighs a violation by its multiplier."""
    evaluation_margin: float = 1e-3
    """Of the relaxation: how far inside its bounds the model is evaluated, where a logarithm is still finite."""
    tightening: float = 0.01
    least_relaxation: float = 1e-7
    """When the relaxation is what fails the test, it is multiplied by `tightening`, down to this share of the first."""
    fixed_width: float = 1e-13
    """Bounds this close, beside their size, leave no floating-point interior, so the variable is fixed."""
    damping: float = 1e-4
    """Where f is level, a variable with one bound goes no further from it than its size over this."""
    slack_reset: float = 0.5
    """A slack takes its constraint's value if that leaves it this share of its distance from each bound."""

    # The parameter.
    least_usual_gradient: float = 1.0
    greatest_usual_gradient: float = 100.0
    """μ is measured in a unit of f that brings the first ‖g‖∞ into this range, for which its rule was tuned."""
    greatest_usual_dual: float = 1e4
    """Where the mean z is more than this many units of f, the errors count for that much less."""
    few_variables: float = 100.0
    greatest_error_weight: float = 10.0
    """With n variables and slacks, the error counts √(n/few_variables) times, up to that weight: on a fine mesh
    every entry is small while the whole is not."""
    least_parameter: float = 0.01
    """Of `Run.strictest_tolerance`: the rule lowers μ no further, since nothing is gained there."""
    fit_share: float = 0.01
    """Of f in a fit: the most that μ may be, times the number of bounds. With more, they would outweigh the data."""
    least_distance: float = 1e-14
    """Beside its variable: μ is not lowered so far that a distance would be less than this."""
    steepest_decrease: float = 1e-3
    """The least factor by which the rule multiplies μ at once. The model cannot follow a steeper fall."""
    decrease_after_stall: float = 0.01
    """A stall at a feasible point multiplies μ by this: the barrier problem is then solved as well as it can be."""
    least_parameter_after_stall: float = 1e-4
    """Of the least parameter: how far stalls may take μ."""
    trusted_step: float = 0.5
    """μ is kept after an α below this. The model is then poor, and a lower μ would press steps to the bounds."""
    judging_threshold: float = 100.0
    """In tolerances: the error at which the judge is asked. It finds better multipliers than the iteration has."""
    large_judging_threshold: float = 100.0
    """The same on a large problem, where that search costs as much as several iterations."""

    # The primal-dual iterations on the model.
    fraction_to_boundary: float = 0.995
    """τ: the share of its distance from a bound, or of its z, that one step may use up."""
    centrality: float = 0.3
    """The iterations end when a full step leaves every distance·z within this share of μ."""
    rough_centrality: float = 5.0
    """The same for a large quasi-Newton model, which is too rough to repay more factorizations."""
    target_decrease: float = 0.05
    """They aim at μ by degrees: each at no less than this share of the mean distance·z that it finds."""
    final_steps: int = 2
    """But so many steps before the last, they aim at μ itself."""
    long_step: float = 0.9
    """A step that is shorter than this gets a centrality correction."""
    step_enlargement: float = 0.3
    product_spread: float = 10.0
    """The correction aims at a step `step_enlargement` longer, with products within this factor of the target."""
    least_dual: float = 1e-3
    greatest_dual: float = 1e10
    """A z from the last step is kept within these multiples of μ/distance, as with IPOPT's κ_Σ."""
    dual_cap: float = 1e3
    """Where W is evaluated, z counts for at most this multiple of μ/distance."""
    short_step: float = 0.02
    most_short_steps: int = 4
    """So many steps shorter than `short_step`, before v is taken whole, show that the bounds do not allow v."""
    radius_overrun: float = 1.5
    most_shifts: int = 3
    """B is shifted when p is `radius_overrun` times as long as its limit, and at most so often."""

    # The same iterations from an infeasible start.
    infeasible_steps: int = 40
    """They begin far from the minimiser, so they get more steps than `inner`."""
    infeasible_fraction_to_boundary: float = 0.95
    """Less than τ, to stay central while their own parameter falls."""
    infeasible_parameter: float = 10.0
    """Their parameter starts at this many times the mean change that v makes in f and in distance·z."""

    # A range step that the bounds block.
    classical_share: float = 0.02
    """On a large problem with exact Hessians, one primal-dual step is enough if this share of v fits."""
    ample_share: float = 0.95
    """When this share of v fits, it is taken. Where equalities pin a variable to its bound, the whole never does."""
    least_share: float = 0.01
    """When less than this share of v fits, restoration replaces it."""
    back_off: float = 0.8
    """Otherwise this much of the part that fits is taken, to keep clear of the bounds."""
    nearly_feasible: float = 0.1
    """In tolerances: below this infeasibility, a blocked v is dropped and not restored."""
    restoration_detour: float = 5.0
    """Restoration aims at no more than this many times the length of the v that it replaces."""
    slow_restoration: float = 0.9
    long_detour: float = 100.0
    """If that leaves more than `slow_restoration` of ‖c‖, it tries again with a radius `long_detour` times as long."""
    restoration_steps: int = 12
    """The most primal-dual steps that it takes. Any of them lowers ‖c + Jv‖, so it may stop short."""
    restoration_damping: float = 0.01
    """The share of ‖c‖² that it charges for a v as long as its radius."""
    restoration_parameter: float = 1e-3
    """The share of ‖c‖² that it gives to its own barrier."""
    restoration_clearance: float = 0.01
    """Of a variable's part of the radius: a bound further away than this has almost no gradient at v = 0."""
    slack_damping: float = 1e-12
    """Beside the variables' damping: slacks move at almost no cost."""

    # The step and the merit function.
    cross_term_fraction_to_boundary: float = 0.9
    """The share of the remaining way to a bound that a cross term may take."""
    penalty_margin: float = 1.5
    """The penalty is at least this many times what makes the model's rise a descent."""

    @classmethod
    def changed(cls, changes: Mapping[str, float]) -> "Settings":
        """The defaults with these changes. Every constant is positive, and a share stays below 1."""
        defaults = {constant.name: constant.default for constant in fields(cls)}
        for name, value in changes.items():
            if name not in defaults:
                raise unknown("constant of the barrier", name, defaults)
            is_count = isinstance(defaults[name], int)
            is_share = name.endswith(_SHARES)
            if not value > 0 or (is_count and value != int(value)) or (is_share and value >= 1):
                kind = "a positive whole number" if is_count else "between 0 and 1" if is_share else "positive"
                raise ValueError(f"the constant {name} must be {kind}, not {value!r}")
        typed: dict[str, Any] = {name: int(v) if isinstance(defaults[name], int) else v for name, v in changes.items()}
        return cls(**typed)
