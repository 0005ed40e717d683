"""Which constraints and bounds make a model infeasible: those with a multiplier at the point of least violation."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from rsqp_bench.arrays import TINY, Sparse, Vector, finite, largest, norm2, random_move
from rsqp_bench.judging.evidence import Evidence
from rsqp_bench.judging.findings import Verdict
from rsqp_bench.linalg.scaling import times_rows, with_entries
from rsqp_bench.problems.box import Box
from rsqp_bench.problems.kind import kind_of
from rsqp_bench.problems.probes import Guarded
from rsqp_bench.problems.problem import Problem
from rsqp_bench.run.run import Run
from rsqp_bench.solvers.cookbook import RECOMMENDED, Cookbook
from rsqp_bench.solvers.multistart.starts import Starts

_SHARE = 1e-3
"""Of the largest: a multiplier below this takes no part in the conflict."""
_TOLERANCE = 1e-6
_ITERATIONS = 300
_LEAST_SECONDS = 5.0
_OTHER_STARTS = 4
_CLEARLY_LESS = 0.5
"""Of the violation here: one that shows this minimum to be a local one."""
_NEARBY = 0.01
_LEVEL = 1e-9
"""Of its violation: a constraint that changes by less, over that share of the variables, has no slope."""
_MOST_MEMBERS = 3
_MOST_GROUPS = 12


class LeastViolation:
    """min ½‖e‖² subject to the constraints on c(x)/size − e, and the bounds on x. Sizes make it blind to units."""

    def __init__(self, point: Evidence) -> None:
        original = point.problem
        n = point.x.size
        self._original = original
        self._magnitudes = np.maximum(np.abs(point.x), np.abs(original.x0))
        self._magnitudes[self._magnitudes == 0] = 1.0
        violations = point.violations[n:]
        sizes = np.maximum(abs(point.matrix) @ self._magnitudes, violations)
        sizes[sizes == 0] = 1.0
        scales = 1 / np.clip(sizes * (largest(violations / sizes) or 1.0), TINY, 1 / TINY)
        identity = -sparse.eye_array(original.m, format="csr")
        free = np.full(original.m, np.inf)

        model = Guarded(original)

        def values(y: Vector) -> tuple[float, Vector]:
            return float(y[n:] @ y[n:]) / 2, scales * model.values(y[:n])[1] - y[n:]

        def derivatives(y: Vector) -> tuple[Vector, Sparse]:
            jacobian = times_rows(model.derivatives(y[:n])[1], scales)
            return np.append(np.zeros(n), y[n:]), sparse.hstack([jacobian, identity], format="csr")

        self._scales = scales
        start = self.lifted(point.x, point.c)
        bounds = Box(np.append(original.x_box.lower, -free), np.append(original.x_box.upper, free))
        limits = Box(scales * original.c_box.lower, scales * original.c_box.upper)
        self.problem = Problem("least violation", start, original.m, values, derivatives, None, None, bounds, limits)

    def lifted(self, x: Vector, c: Vector) -> Vector:
        """This problem's point for one of the original's."""
        return np.append(x, self._scales * (c - self._original.c_box.nearest(c)))

    def conflict(self, x: Vector, verdict: Verdict) -> tuple[str, ...]:
        """The names, from this problem's solution. Inequalities and bounds come first: a user can ease those."""
        original = self._original
        n = self._original.n
        if not verdict.solved or verdict.bound_multipliers is None or largest(x[n:]) < _SHARE:
            return ()
        # At the solution e is the constraints' multiplier, so one that merely holds with equality shows there too.
        shares = np.abs(x[n:]) / largest(x[n:])
        rows = sorted(np.flatnonzero(shares > _SHARE), key=lambda j: (original.c_box.is_fixed[j], -shares[j]))
        terms = np.abs(x[n:] * self._scales) @ abs(original.derivatives(x[:n])[1])
        duals = verdict.bound_multipliers[:n]
        lower, upper = original.x_box
        is_near = np.where(duals < 0, x[:n] - lower, upper - x[:n]) < _SHARE * self._magnitudes
        is_active = (np.abs(duals) > _SHARE * terms) & (
            terms * self._magnitudes > _SHARE * largest(terms * self._magnitudes)
        )
        bounds = [
            f"the {'lower' if duals[i] < 0 else 'upper'} bound of {original.name_of(i)}"
            for i in np.flatnonzero(is_near & is_active).tolist()
        ]
        names = [original.name_of(n + int(j)) for j in rows]
        inequalities = int(np.sum(~original.c_box.is_fixed[rows]))
        return *names[:inequalities], *bounds, *names[inequalities:]


def find_conflict(problem: Problem, x: Vector, seconds: float) -> tuple[str, ...]:
    """Empty unless the violation has a minimum near x, and a few searches from far away find no clearly lower one.

    No solver is charged for this, and it may take about twice as long as the run did.
    """
    point = Evidence.if_defined(problem, x) if kind_of(problem).gives_matrix else None
    if point is None:
        return ()
    least = LeastViolation(point)
    seconds = max(seconds, _LEAST_SECONDS)
    run, found = _minimised(least, least.problem.x0.copy(), seconds)
    names = (
        () if _is_on_a_tail(problem, found[: x.size], found[x.size :]) else least.conflict(found, run.verdict(found))
    )
    starts = Starts(x, problem.x_box, np.ones(x.size), 0, seed=0)
    for _ in range(_OTHER_STARTS if names and kind_of(problem).gives_derivatives else 0):
        other = starts.anywhere(None).x
        c = Guarded(problem).values(other)[1]
        if finite(c):
            other = _minimised(least, least.lifted(other, c), seconds / _OTHER_STARTS)[1][: x.size]
            left = least.lifted(other, Guarded(problem).values(other)[1])[x.size :]
            if norm2(left) < _CLEARLY_LESS * norm2(found[x.size :]):
                return ()
    return names


def _is_on_a_tail(problem: Problem, x: Vector, errors: Vector) -> bool:
    """Whether some violated constraint has lost all its slope, here and nearby. That shows no conflict."""
    here = Evidence.if_defined(problem, x)
    if here is None:
        return True
    nearby = Guarded(problem).values(problem.moved(x, random_move(x, _NEARBY, 0)))[1]
    is_level = np.abs(nearby - here.c) <= _LEVEL * here.violations[x.size :]
    # One that reads no free variable is level for good, and is a conflict in itself.
    is_movable = with_entries(here.matrix, np.ones(here.matrix.data.size)) @ ~problem.x_box.is_fixed > 0
    return bool(np.any(is_level & is_movable & (np.abs(errors) > _SHARE * largest(errors))))


def _minimised(least: LeastViolation, start: Vector, seconds: float) -> tuple[Run, Vector]:
    run = Run(least.problem, start, _TOLERANCE, _ITERATIONS, seconds)
    return run, run.problem.point(Cookbook().resolve({"extends": RECOMMENDED, "recovery": "none"}).outcome(run).x)


def summary(names: Sequence[str]) -> str:
    """The names on one line, with the members of each long array counted and not listed."""
    groups = defaultdict(list)
    for name in names:
        groups[name.partition("[")[0]].append(name)
    parts = []
    for members in groups.values():
        rest = len(members) - _MOST_MEMBERS
        parts.append(", ".join(members[:_MOST_MEMBERS]) + (f" and {rest} more like it" if rest > 0 else ""))
    return "; ".join(parts[:_MOST_GROUPS]) + (
        f"; and {len(parts) - _MOST_GROUPS} others" if parts[_MOST_GROUPS:] else ""
    )
