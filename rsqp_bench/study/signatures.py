"""A few numbers by which a stored run knows its problem again, on any machine."""

from contextlib import suppress
from typing import Any

import numpy as np

from rsqp_bench.arrays import Vector, random_move
from rsqp_bench.problems import views
from rsqp_bench.problems.box import INFINITY
from rsqp_bench.problems.kind import kind_of
from rsqp_bench.problems.problem import Problem


def of_start(problem: Problem, original: Problem) -> dict[str, Any]:
    """The keys of a record that are known before any run. `original` is the problem without its variation."""
    found: dict[str, Any] = {}
    with np.errstate(all="ignore"):
        if _starts_at_simulated_values(problem, original):
            problem = views.afresh(original)
            found["signature_noise"] = noise_of(problem)
        found["signature"] = [*_sums(problem, problem.x0), *_bound_sums(problem)]
        # Relative noise vanishes at a 0, and the gate must see whether it is random.
        has_zero = not (found["signature"][0] and problem.x0.all())
        if has_zero and not kind_of(views.for_judge(problem)).gives_derivatives:
            found["fingerprint"] = _sums_beside_the_start(problem)
    return found


def of_run(problem: Problem, original: Problem, x0: Vector) -> float:
    """The last entry of a signature."""
    return _weighted_sum(x0[: original.n] if _starts_at_simulated_values(problem, original) else x0)


def _starts_at_simulated_values(problem: Problem, original: Problem) -> bool:
    """A variation may start the variables that it adds at a black box's values, noise and all."""
    return problem.n > original.n and not kind_of(original).gives_derivatives


def _sums(problem: Problem, x: Vector) -> list[float]:
    f, c = problem.values(x)
    direction = np.cos(np.arange(problem.n))
    if not kind_of(problem).gives_derivatives:
        return [f, _weighted_sum(c)]
    if not kind_of(problem).gives_matrix:  # Derivatives are dear, and a second point tells models apart as well.
        near_f, near_c = problem.values(problem.moved(x, 0.01 * direction * (np.abs(x) + 0.01)))
        return [f, _weighted_sum(c), near_f, _weighted_sum(near_c)]
    g, jacobian = problem.derivatives(x)
    return [f, *map(_weighted_sum, (c, g, jacobian @ direction))]


def noise_of(judged: Problem) -> list[float] | None:
    """Of a black box: in the first two sums. A run begins with these simulations, so they are not made again."""
    if kind_of(judged).gives_derivatives:
        return None
    with np.errstate(all="ignore"):
        amounts = views.noise_at_start(judged)
    return [float(amounts[0]), _weighted_sum(amounts[1:])]


def _bound_sums(problem: Problem) -> list[float]:
    sides = (*problem.x_box, *problem.c_box) if problem.is_general else ()
    return [_weighted_sum(np.arcsinh(np.clip(side, -INFINITY, INFINITY))) for side in sides]


def fingerprint(problem: Problem) -> list[float] | None:
    """Different problems often agree at a round start, and seldom beside it."""
    if not kind_of(views.for_judge(problem)).gives_derivatives:
        return None  # A user's simulation may take minutes.
    return _sums_beside_the_start(problem)


def _sums_beside_the_start(problem: Problem) -> list[float] | None:
    with suppress(Exception):  # The point may be outside the model's domain.
        return _sums(problem, problem.moved(problem.x0, random_move(problem.x0, 0.01, 0)))
    return None


def _weighted_sum(vector: Any) -> float:
    """A fingerprint that, unlike a hash, survives rounding on another machine."""
    return float(np.abs(vector) @ (2 + np.sign(vector) / 2 + np.sin(np.arange(vector.size))))
