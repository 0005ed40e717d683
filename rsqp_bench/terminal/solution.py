"""A point in the model's own words."""

import math
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from rsqp_bench.arrays import Vector, finite
from rsqp_bench.errors import InputError, Unsuitable
from rsqp_bench.files.text import printable
from rsqp_bench.problems.fit import is_stated_fit
from rsqp_bench.problems.kind import kind_of
from rsqp_bench.problems.problem import Problem
from rsqp_bench.report.screen import wrapped
from rsqp_bench.solvers.sensitivity import Sensitivity, sensitivity
from rsqp_bench.solvers.solve import Result

_MOST_VIOLATIONS = 5
_MOST_VARIABLES = 20
_DIGITS = 8
_ALL_DIGITS = 17


def details(
    problem: Problem, x: Vector, tolerance: float, has_conflict: bool = False, errors: Sensitivity | None = None
) -> Iterator[str]:
    """The largest violations, unless a conflict says more, and the values of the variables that are not fixed."""
    variables = [problem.name_of(j) for j in range(problem.n)]
    constraints = [problem.name_of(problem.n + i) for i in range(problem.m)]
    if finite(x) and not has_conflict:
        with np.errstate(all="ignore"):
            violations = np.append(problem.c_box.violations(problem.values(x)[1]), problem.x_box.violations(x))
        names = [*constraints, *(f"the bounds of {name}" for name in variables)]
        worst = [i for i in np.argsort(-np.nan_to_num(violations, nan=np.inf))[:_MOST_VIOLATIONS] if violations[i] != 0]
        if worst:
            yield f"\nLargest violations{', all within the tolerance' if violations[worst[0]] <= tolerance else ''}:"
            yield from (f"  {printable(names[i])}: {violations[i]:.2e}" for i in worst)

    free = [j for j in np.flatnonzero(~problem.x_box.is_fixed).tolist() if j >= problem.states]
    # Parameters and design variables stand alone or in short arrays, and states in long ones.
    lengths = Counter(name.partition("[")[0] for name in variables)
    # Where the names show nothing, they are those that most constraints read.
    uses = np.zeros(problem.n) if errors is None else _uses(problem, x)
    shown = sorted(sorted(free, key=lambda j: (lengths[variables[j].partition("[")[0]], -uses[j]))[:_MOST_VARIABLES])
    count = f" ({len(shown)} of {len(free)})" if len(shown) < len(free) else ""
    title = "Controls" if kind_of(problem).solves_for_states else "Variables"
    if errors is None:
        yield f"\n{title}{count}:"
        yield from (f"  {printable(variables[j])} = {x[j]:.8g}" for j in shown)
        return
    yield f"\n{title}{count}, with their standard errors:"
    with warnings.catch_warnings(action="ignore"):
        bars = errors.standard_errors(shown)
    for j, bar in zip(shown, bars, strict=True):
        yield f"  {printable(variables[j])} = {x[j]:.{_digits(x[j], bar)}g} ± {bar:.4g}"
    yield from (wrapped(f"caveat: {caveat}") for caveat in errors.caveats)


def _uses(problem: Problem, x: Vector) -> Any:
    """How many constraints read each variable."""
    if not (problem.m and kind_of(problem).gives_matrix):
        return np.zeros(problem.n)
    return np.bincount(problem.derivatives(x)[1].indices, minlength=problem.n)


def _digits(value: float, error: float) -> int:
    """Enough to show a hundredth of the error."""
    if not 0 < error < abs(value):
        return _DIGITS
    return min(max(math.ceil(math.log10(abs(value) / error)) + 3, _DIGITS), _ALL_DIGITS)


def error_bars(problem: Problem, result: Result) -> Sensitivity | None:
    """Of a fit that is solved, unless they are out of reach."""
    if result.solved and is_stated_fit(problem):
        with warnings.catch_warnings(action="ignore"), suppress(InputError, Unsuitable):
            return sensitivity(problem, result)
    return None
