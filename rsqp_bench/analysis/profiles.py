"""Performance profiles (Dolan and Moré), data profiles (Moré and Wild) and pairwise profiles."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rsqp_bench.analysis.results import Results
from rsqp_bench.arrays import Matrix, Vector


@dataclass(frozen=True)
class Curve:
    """A distribution function: the share of all cases whose value is at most x."""

    values: Vector
    """Sorted; infinite for a failure."""

    def at(self, x: ArrayLike) -> Vector:
        """The height of the curve."""
        finite = self.values[np.isfinite(self.values)]
        return np.asarray(np.searchsorted(finite, x, side="right") / max(self.values.size, 1))

    @property
    def corners(self) -> Vector:
        """Where the curve rises."""
        return np.unique(self.values[np.isfinite(self.values)])


def performance_ratios(costs: Matrix) -> Matrix:
    """Each cost over the least for its case. Ties all get 1, and a failure never does."""
    best = np.fmin.reduce(costs, axis=0, initial=np.inf)
    ratios: Matrix = np.divide(costs, best, out=np.full(costs.shape, np.inf), where=np.isfinite(costs))
    return ratios


def performance_profile(results: Results, metric: str) -> dict[str, Curve]:
    """For each solver that can win by this cost. A case that nobody solved stays in the denominator."""
    costs = results.fair_costs(metric)
    return _curves(results, costs, performance_ratios(costs))


def data_profile(results: Results, metric: str) -> dict[str, Curve]:
    """The share solved within a budget. Unlike a performance profile, it does not depend on the rivals.

    Simulations are counted in simplex gradients, of n + 1 each.
    """
    costs = results.fair_costs(metric)
    return _curves(results, costs, costs / np.fmax(results.of_case("n") + 1, 1) if metric == "simulations" else costs)


def pairwise_profile(results: Results, metric: str, first: str, second: str) -> dict[str, Curve]:
    """The performance profile of two solvers alone; one of many solvers ranks only the best reliably."""
    rows = [results.solvers.index(first), results.solvers.index(second)]
    ratios = performance_ratios(results.costs(metric)[rows])[:, results.compared]
    return {first: Curve(np.sort(ratios[0])), second: Curve(np.sort(ratios[1]))}


def _curves(results: Results, costs: Matrix, values: Matrix) -> dict[str, Curve]:
    return {
        solver: Curve(np.sort(row[results.compared]))
        for solver, row, own in zip(results.solvers, values, costs, strict=True)
        if not np.isnan(own).all()
    }
