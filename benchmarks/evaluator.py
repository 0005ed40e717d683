"""The batched evaluator against S2MPJ's own, for the gradient and Jacobian at n ≥ 5,000."""

import timeit

import numpy as np
from common import show

import rsqp_bench as rb
from rsqp_bench.problems.collections.s2mpj import files


def measure(name: str, parameter: str, size: int) -> list[object]:
    problem, stock = rb.load_problem(name, {parameter: size}), files.problem_class(name)(size)
    x = problem.x0 + 0.01 * np.cos(np.arange(problem.n))  # At ORTHREGD's own start, g is 0.
    began = timeit.default_timer()
    (_, stock_g), (_, stock_jacobian) = stock.fgx(x[:, None]), stock.cJx(x[:, None])
    slow = timeit.default_timer() - began
    fast = min(timeit.repeat(lambda: problem.derivatives(x), number=20, repeat=5)) / 20
    g, jacobian = problem.derivatives(x)
    error = max(np.abs(g - stock_g.ravel()).max() / np.abs(g).max(), abs(jacobian - stock_jacobian).max())
    return [problem.name, problem.n, slow, 1e3 * fast, round(slow / fast), error]


if __name__ == "__main__":
    rows = [measure("ORTHREGD", "NPTS", 2500), measure("LUKVLE1", "N", 5000), measure("LUKVLE10", "N", 5000)]
    show(rows, ["problem", "n", "stock (s)", "batched (ms)", "times faster", "difference"])
