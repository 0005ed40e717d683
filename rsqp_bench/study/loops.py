"""A closed loop: the user's plant answers each solution with the next step's parameters."""

from dataclasses import dataclass, replace
from typing import Any

from numpy.typing import ArrayLike

from rsqp_bench.arrays import finite
from rsqp_bench.errors import InputError
from rsqp_bench.problems.problem import Problem
from rsqp_bench.problems.shapes import real
from rsqp_bench.run.start import Start
from rsqp_bench.solvers.solve import Result
from rsqp_bench.study.scripts import describe
from rsqp_bench.study.sequences import plain_parameters
from rsqp_bench.study.task import Task


@dataclass(frozen=True)
class NextStep:
    """What the plant of a closed loop returns, if it has more to say than the next parameters."""

    parameters: Any
    """Of the next step, as `with_parameters` takes them. A mapping has names for its keys."""
    cost: float | None = None
    """Of the step that has just been solved. The report adds these up."""
    start: Start | ArrayLike | None = None
    """For the next step: a `Start`, or x alone, which keeps the multipliers. The default is the last solution."""


def following(task: Task, problem: Problem, result: Result) -> NextStep:
    """What comes after a step of any sequence. Its start is None if the last one stands."""
    start = result.start if result.solved else None
    script = task.instance.script
    name = task.instance.plant
    if name is None or script is None or task.step is None:
        return NextStep(None, None, start)
    assert problem.parameters is not None
    # The plant may change what it is given, and the result is still to be stored.
    given = task.step, problem.parameters.as_arrays(task.parameters), replace(result, x=result.x.copy())
    try:
        answer = getattr(script.load(), name)(*given)
    except (Exception, SystemExit) as error:
        raise InputError(f"{name} in {script.path.name} failed: {describe(error)}") from error
    try:
        answer = answer if isinstance(answer, NextStep) else NextStep(answer)
        if answer.parameters is None:
            raise InputError("it must return the next parameters, or a NextStep with them")
        parameters = plain_parameters(answer.parameters, task.step + 1)
        problem.with_parameters(parameters)
        start = start if answer.start is None else _as_start(answer.start, result, problem)
        return NextStep(parameters, _as_cost(answer.cost), start)
    except InputError as error:
        raise InputError(f"{name} in {script.path.name} gave a wrong answer: {error}") from error


def _as_cost(given: Any) -> float | None:
    if given is None:
        return None
    cost = real(given, "the cost")
    if cost.size != 1 or not finite(cost):
        raise InputError(f"the cost must be one finite number, not {given!r:.60}")
    return float(cost.item())


def _as_start(given: Any, result: Result, problem: Problem) -> Start:
    assert result.start is not None
    if isinstance(given, Start):
        start = given
    elif result.solved:
        start = replace(result.start, x=given)
    else:
        start = Start(given, origin=result.start.origin)
    start.check(problem)
    return start
