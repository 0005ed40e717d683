"""The copies of a problem that one run, or one call of the judge, works on."""

from dataclasses import replace

from rsqp_bench.problems.box import Box
from rsqp_bench.problems.kind import Evaluator
from rsqp_bench.problems.problem import Problem


def for_run(problem: Problem) -> Problem:
    """The problem with nothing remembered from an earlier run."""
    box = problem.black_box
    return problem if box is None else problem.through(box.fresh(problem.x_box, problem.x0))


def afresh(problem: Problem) -> Problem:
    """The problem with nothing remembered at all, not even the simulations that built it."""
    box = problem.black_box
    return problem if box is None else problem.through(box.fresh(problem.x_box, problem.x0, {}))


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


def charged_to(problem: Problem, evaluator: Evaluator) -> Problem:
    """A copy whose calls the evaluator counts."""
    if evaluator.functions is None:
        return problem
    values, derivatives = evaluator.functions
    return replace(problem, _values=values, _derivatives=derivatives)
