"""The cases on which one solver loses to the best of the others."""

import math
from typing import NamedTuple

import numpy as np

from rsqp_bench.analysis.results import Results
from rsqp_bench.records import failure


class Loss(NamedTuple):
    """`case` and `rival` are a column and a row of the results. A cost that does not exist is NaN."""

    case: int
    how: str
    cost: float
    rival: int
    rival_cost: float

    @property
    def ratio(self) -> float:
        return self.cost / self.rival_cost


def losses(results: Results, metric: str, solver: str) -> list[Loss]:
    """Failures first, then worse minima, then higher costs; each kind from its worst."""
    row = results.solvers.index(solver)
    costs = results.costs(metric)
    costs[~np.isfinite(costs)] = np.nan
    reasons = {(run["problem"], run["start"]): failure(run) for run in results.records if run["solver"] == solver}
    failed = []
    worse = []
    dearer = []
    for case, name in enumerate(results.cases):
        is_worse = results.solved[row, case] and not results.at_best_minimum[row, case]
        rivals = np.flatnonzero((results.at_best_minimum if is_worse else results.solved)[:, case])
        if not (rivals := rivals[rivals != row]).size:
            continue
        rival = int(rivals[np.nan_to_num(costs[rivals, case], nan=math.inf).argmin()])
        loss = Loss(case, "dearer", float(costs[row, case]), rival, float(costs[rival, case]))
        if not results.solved[row, case]:
            failed.append(loss._replace(how=reasons.get(name, "not run")))
        elif is_worse:
            worse.append(loss._replace(how="worse minimum"))
        elif loss.ratio > 1:
            dearer.append(loss)
    failed.sort(key=lambda loss: -int(results.solved[:, loss.case].sum()))
    return [*failed, *worse, *sorted(dearer, key=lambda loss: -loss.ratio)]
