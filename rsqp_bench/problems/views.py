"""The copies of a problem that one run, or one call of the judge, works on."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from rsqp_bench.arrays import Vector, equal
from rsqp_bench.problems.box import Box
from rsqp_bench.problems.fit import source_of
from rsqp_bench.problems.kind import Evaluator
from rsqp_bench.problems.noise import SHORT_SPACING, measured_noise
from rsqp_bench.problems.probes import Guarded
from rsqp_bench.problems.problem import Problem
from rsqp_bench.problems.statement import unchecked_copy


def for_run(problem: Problem) -> Problem:
    """The problem with nothing remembered from an earlier run."""
    box = problem.black_box
    return problem if box is None else problem.through(box.fresh(problem.x_box, problem.x0))


def afresh(problem: Problem, lent: Mapping[int, Vector] | None = None, x: Vector | None = None) -> Problem:
    """The problem with nothing remembered at all, but for simulations that are lent for a verdict at x."""
    box = problem.black_box
    if box is None:
        return problem
    view = box.fresh(problem.x_box, problem.x0, reuses_first=False)
    if lent is not None and x is not None:
        view.borrow(lent, x)
    return problem.through(view)


def lent_simulations(problem: Problem) -> Mapping[int, Vector] | None:
    """Those that a run's problem has made, and will make."""
    box = problem.black_box
    return None if box is None else box.simulations.known


def measured_from(problem: Problem, origin: Vector | None) -> Problem:
    """The problem with the start of a sequence as its own, if that fits it."""
    if origin is None or origin.size != problem.n or equal(origin, problem.x0):
        return problem
    return replace(problem, x0=origin)


def with_central_differences(problem: Problem) -> Problem:
    """A copy that shares the problem's simulations, and has no memory of the steps of earlier differences."""
    box = problem.black_box
    return problem if box is None else problem.through(box.for_judge())


def for_judge(problem: Problem) -> Problem:
    """What the judge sees of a run's problem. Behind a variation that makes a black box, that is the clean problem."""
    box = problem.black_box
    if box is None or box.description.clean is None:
        return with_central_differences(problem)
    # The start and the bounds may have been replaced since the variation was applied.
    limits = Box(*(side + box.description.levels[1:] for side in problem.c_box))
    clean: Problem = replace(box.description.clean, x0=problem.x0, bounds=problem.bounds, constraint_bounds=limits)
    return clean


def least_tolerance(problem: Problem) -> float:
    """What a variation's noise allows."""
    return 0.0 if problem.black_box is None else problem.black_box.description.least_tolerance


def noise_at_start(problem: Problem) -> Vector:
    """In f and c of a black box: as it is given, or else as the first short line shows it."""
    box = problem.black_box
    assert box is not None
    if (given := box.description.noise) is not None:
        return np.asarray(box.whole(given))
    return measured_noise(Guarded(problem).many_values, problem.x_box, problem.x0, (SHORT_SPACING,)).amounts


def charged_to(problem: Problem, evaluator: Evaluator) -> Problem:
    """A copy whose calls the evaluator counts."""
    if evaluator.functions is None:
        return problem
    values, derivatives = evaluator.functions
    fit = (source := source_of(problem)) and replace(source, of=derivatives)
    return unchecked_copy(type(problem), problem, _values=values, _derivatives=derivatives, _fit=fit)
