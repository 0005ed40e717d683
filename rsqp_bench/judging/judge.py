"""The judge: a function of a problem, a point and what a solver lends. It keeps nothing between calls."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rsqp_bench.arrays import Vector, equal, finite, largest
from rsqp_bench.errors import InputError
from rsqp_bench.judging import noisy, simulator
from rsqp_bench.judging.evidence import Evidence
from rsqp_bench.judging.findings import NOT_FINITE, Finding, Verdict
from rsqp_bench.judging.fits import as_fit
from rsqp_bench.judging.hints import Hints
from rsqp_bench.judging.matrix import examination
from rsqp_bench.judging.reference import Reference, is_first_order
from rsqp_bench.problems import views
from rsqp_bench.problems.kind import kind_of
from rsqp_bench.problems.nominal import in_nominal_units, nominal_sizes, units_of
from rsqp_bench.problems.problem import Problem
from rsqp_bench.problems.shapes import shaped


def examine(reference: Reference, point: Evidence | Vector, hints: Hints) -> Finding:
    """Apply the form of the test that the model allows. A bare x is evaluated first."""
    with reference.deadline:
        return as_fit(_examined(reference, point, hints))


def _examined(reference: Reference, point: Evidence | Vector, hints: Hints) -> Finding:
    kind = kind_of(reference.problem)
    if not kind.gives_derivatives:  # The judge takes no solver's differences.
        return noisy.examine(reference, point.x if isinstance(point, Evidence) else point, hints)
    if isinstance(point, Evidence):
        point = point.as_point_of(reference.problem)
    else:
        point = Evidence.at(reference.problem, point)
    if kind.gives_matrix:
        return examination.examine(reference, point, hints)
    return simulator.examine(reference, point, hints)


def verdict_of(finding: Finding, require_minimum: bool) -> Verdict:
    """In the model's own units, and with all that `judge` needs to repeat it."""
    hints = replace(finding.hints, _x=finding.point.x.copy(), _origin=finding.reference.problem.x0)
    verdict = finding.verdict(require_minimum, hints)
    units = units_of(finding.reference.problem)
    return verdict if isinstance(units, float) else _in_own_units(verdict, finding.point, units)


def untested(problem: Problem, x: Vector, f: float, c: Vector, cause: str) -> Verdict:
    """Of a point of which only the values are known."""
    violations = np.append(units_of(problem) * problem.x_box.violations(x), problem.c_box.violations(c))
    reason = f"{cause}, so it is not known whether this is a solution"
    return Verdict(False, -f if problem.maximise else f, largest(violations), reason=reason)


def _in_own_units(verdict: Verdict, point: Evidence, units: Vector) -> Verdict:
    return replace(
        verdict,
        infeasibility=largest(point.violations * np.append(units, np.ones(point.c.size))),
        gradient=None if verdict.gradient is None else verdict.gradient / units,
        bound_multipliers=None if verdict.bound_multipliers is None else verdict.bound_multipliers / units,
    )


def judge(
    problem: Problem,
    x: ArrayLike,
    tolerance: float = 1e-6,
    *,
    require_minimum: bool = False,
    check: str = "full",
    hints: Hints | None = None,
) -> Verdict:
    """Apply the common test to a point. With `require_minimum`, a saddle is not solved. `check` is as in `solve`.

    With a result's `x` and `hints`, and the options of its run, the verdict is that of the run.
    """
    sizes = nominal_sizes(problem)
    point = problem.point(x) / (1.0 if sizes is None else sizes)
    problem = in_nominal_units(problem)
    first_order = is_first_order(check, require_minimum)
    if not finite(point):
        return NOT_FINITE
    hints = _checked(hints, problem, point)
    with np.errstate(all="ignore"):
        problem = views.afresh(views.measured_from(problem, hints._origin), hints.simulations, point)
        reference = Reference.of(problem, tolerance, first_order)
        hints = replace(hints, simulations=views.lent_simulations(problem))
        return verdict_of(examine(reference, point, hints), require_minimum)


def _checked(hints: Hints | None, problem: Problem, x: Vector) -> Hints:
    if hints is None:
        return Hints()
    if not isinstance(hints, Hints):
        raise InputError(f"hints must be a result's hints, or a Hints, not {hints!r:.60}")
    if hints._x is not None and not equal(hints._x, x):
        raise InputError(
            "the hints are about another point, or other nominal sizes; leave them out, or judge their result"
        )
    shapes = {
        "multipliers": (problem.m,),
        "_origin": (problem.n,),
        "null_space": (problem.n, problem.n - problem.states),
    }
    arrays: dict[str, Any] = {}
    for name, shape in shapes.items():
        if (given := getattr(hints, name)) is not None:
            arrays[name] = shaped(given, shape, f"the hints' {name.lstrip('_')}")
    return replace(hints, **arrays)
