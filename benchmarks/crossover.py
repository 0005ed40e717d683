"""The explicit basis's time over the implicit one's as the degrees of freedom grow, with and without bounds."""

from itertools import product
from statistics import geometric_mean

import numpy as np
from common import OURS, fastest, show
from scipy import sparse

import rsqp_bench as rb

SOLVERS = [{"extends": OURS, "basis": basis} for basis in ("orthonormal", "implicit")]
# Bounded problems with 50 to 150 degrees of freedom, where the choice is close.
BETWEEN = """CATMIX[NH=100] CLNLBEAM[NI=100] CORKSCRW[T=30] CVXQP1[N=200] HAGER4[N=100] NCVXQP1[N=200] OPTMASS[N=50]
ORTHREGE[NPTS=50] READING1[N=100] READING2[N=50] READING3[N=100] SOSQP2[N=100] SREADIN3[N=100]
TRAINF[N=51] TRAINH[N=51]"""


def blocked(name: str, steps: int, blocks: int) -> rb.Problem:
    """An oscillator with its control held constant over each of a few blocks of time."""
    inner, n = rb.load_problem(name, {"N": steps}), 2 * steps + blocks
    time = np.arange(steps)
    columns = np.column_stack([2 * time, 2 * time + 1, 2 * steps + time * blocks // steps]).ravel()
    spread = sparse.csr_array((np.ones(3 * steps), (np.arange(3 * steps), columns)))

    def derivatives(x):
        g, jacobian = inner.derivatives(spread @ x)
        return g @ spread, (jacobian @ spread).sorted_indices()

    first = np.unique(columns, return_index=True)[1]
    bounds = None if inner.bounds is None else inner.bounds.part(first)
    return rb.Problem("BLOCKED", np.zeros(n), inner.m, lambda x: inner.values(spread @ x), derivatives, bounds=bounds)


if __name__ == "__main__":
    rows = []
    for name, freedom in product(("OSCILLATOR", "BOXEDOSCILLATOR"), (5, 10, 20, 40, 80, 160)):
        pairs = [fastest(blocked(name, steps, freedom), SOLVERS, 3) for steps in (500, 5000)]
        ratios = [explicit.seconds / implicit.seconds for explicit, implicit in pairs]
        solved = all(result.solved for pair in pairs for result in pair)
        rows.append([name, freedom, solved, *ratios, geometric_mean(ratios)])
    show(rows, ["model", "n − m", "solved", "n ≈ 1,000", "n ≈ 10,000", "mean"])
    pairs = [fastest(rb.load_problem(name), SOLVERS, 3) for name in BETWEEN.split()]
    ratios = [
        explicit.seconds / implicit.seconds for explicit, implicit in pairs if explicit.solved and implicit.solved
    ]
    print(f"On {len(ratios)} bounded CUTEst problems with 50 to 150 degrees of freedom: {geometric_mean(ratios):.2f}.")
