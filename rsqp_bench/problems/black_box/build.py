"""A black box as a `Problem`."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from rsqp_bench.arrays import Vector, finite, random_move
from rsqp_bench.errors import InputError
from rsqp_bench.problems.black_box.first import FirstSimulations
from rsqp_bench.problems.black_box.model import BlackBox, Description, ExactRows
from rsqp_bench.problems.black_box.simulations import Simulations, checked_failures, checked_workers, key_of
from rsqp_bench.problems.box import Box
from rsqp_bench.problems.probes import Failures, attempted
from rsqp_bench.problems.shapes import checked_start, real, shaped
from rsqp_bench.problems.statement import UNNAMED, Statement
from rsqp_bench.problems.typical import stated_sizes

_S = TypeVar("_S", bound=Statement)
_NUDGES = (1e-6, 1e-5, 1e-4, 1e-3, 1e-2)
"""Of the variables' sizes: how far from a start that fails other points are tried."""
_DIFFERENCED = 1e-9
"""What differences make of a gradient at best, beside its size."""


def black_box_problem(
    x0: ArrayLike,
    function: Callable[[Vector], Vector],
    *,
    bounds: Any = None,
    constraint_bounds: Any = None,
    noise: Any = None,
    failures: Any = (),
    workers: Any = None,
    name: str = UNNAMED,
    exact: ExactRows | None = None,
    is_solved_at_once: bool = False,
    count_residuals: Callable[[], int] = int,
    **described: Any,
) -> Statement:
    """`function` gives the simulated values of (f, c) as one vector. `described` goes into the `Description`.

    A fit's residuals follow them. How many there are is asked after the first simulation.
    """
    start = checked_start(x0, "x0")
    failures = checked_failures(failures)
    mapper = checked_workers(workers)
    box = Box.of((None, None) if bounds is None else bounds, start.size, "bounds")
    start = box.entered(start)
    results, last_point, size = _first_simulations(function, failures, start, box)

    residuals = count_residuals()
    m = (size - residuals if exact is None else exact.rows.size) - 1
    limits = Box.of((0, 0) if constraint_bounds is None else constraint_bounds, m, "constraint_bounds")
    levels = np.where(limits.is_fixed, limits.lower, 0.0)
    given_noise: Vector | None
    if noise is not None and residuals:
        given_noise = _noise_of_fit(noise, residuals, results[key_of(last_point)])
    else:
        given_noise = None if noise is None else checked_noise(noise, 1 + m)
    if given_noise is not None and exact is not None:
        given_noise = given_noise[~exact.rows]

    simulations = Simulations(function, size, failures, mapper, dict(results))
    description = Description(np.append(0.0, levels), given_noise, exact, residuals=residuals, **described)
    model = BlackBox(simulations, description, box, start)
    model.first = FirstSimulations(results, last_point, may_be_stale=not is_solved_at_once)
    return Statement(
        name,
        start,
        m,
        model.values,
        model.derivatives,
        bounds=box,
        constraint_bounds=Box(limits.lower - levels, limits.upper - levels),
        precision=_DIFFERENCED,
        _kind=model,
    )


def _noise_of_fit(noise: Any, residuals: int, first: Vector) -> Vector:
    """Of (f, c, r), from that of (r, c). That of f is for residuals that have come down to their noise."""
    of_residuals, of_constraints = np.split(checked_noise(noise, first.size - 1), [residuals])
    return np.concatenate([[of_residuals @ of_residuals], of_constraints, of_residuals])


def _first_simulations(
    function: Callable[[Vector], Vector], failures: Failures, start: Vector, box: Box
) -> tuple[dict[int, Vector], Vector, int]:
    """Their results, the last of their points, and how many values the model gives."""
    results: dict[int, Vector | None] = {}
    for x in nearby_starts(start, box):
        with np.errstate(all="ignore"):
            result = attempted(function, failures, x)
        results[key_of(x)] = result
        if result is not None and finite(result):
            break
    size = next((result.size for result in results.values() if result is not None), None)
    if size is None:
        raise InputError(f"the simulation fails at x0, and at {len(_NUDGES)} points near it; choose another start")
    failed = np.full(size, np.nan)
    known = {key: result if result is not None and finite(result) else failed for key, result in results.items()}
    return known, x, size


def nearby_starts(start: Vector, box: Box) -> Iterator[Vector]:
    """The start, and points to try in turn if the simulation fails there."""
    yield start
    sizes = stated_sizes(start, box)
    for seed, spread in enumerate(_NUDGES):
        yield box.moved(start, sizes * random_move(start / sizes, spread, seed))


def as_black_box(problem: _S, function: Callable[[Vector], Vector] | None = None, **described: Any) -> _S:
    """The same problem without its derivatives. `function` replaces its values."""
    simulations = Simulations(function or (lambda x: np.append(*problem.values(x))), 1 + problem.m)
    description = Description(np.zeros(1 + problem.m), inner=problem.black_box, **described)
    model = BlackBox(simulations, description, problem.x_box, problem.x0)
    return replace(problem, _values=model.values, _derivatives=model.derivatives, _kind=model, precision=_DIFFERENCED)


def packed(simulate: Callable[[Vector], Any], x: Vector) -> Vector:
    """A user's (f, c) as one vector."""
    found = simulate(x)
    if not (isinstance(found, tuple | list) and len(found) == 2):
        raise InputError(f"simulate must return (f, c), with an empty c if there are no constraints, not {found!r:.60}")
    f = shaped(found[0], (), "f from simulate")
    c = real([] if found[1] is None else found[1], "c from simulate")
    return np.append(f, c)


def checked_noise(noise: Any, size: int) -> Vector:
    """Read the argument `noise`."""
    amounts = real(noise, "noise")
    if amounts.shape not in ((), (size,)) or not finite(amounts) or np.any(amounts < 0):
        raise InputError(f"noise must be a number that is at least 0, or {size} of them for f and c, not {noise!r:.60}")
    return np.full(size, amounts)
