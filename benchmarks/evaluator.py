"""The batched evaluator against S2MPJ's own, for the gradient and Jacobian at n ≥ 5,000."""

import timeit

import numpy as np
from common import show

import rsqp_bench as rb
from rsqp_bench.problems.s2mpj import files


def measure(name: str, parameter: str, size: int) -> list[object]:
    problem, stock = rb.load_problem(name, {parameter: size}), files.problem_class(name)(size)
    began = timeit.default_timer()
    (_, stock_g), (_, stock_jacobian) = stock.fgx(stock.x0), stock.cJx(stock.x0)
    slow = timeit.default_timer() - began
    fast = min(timeit.repeat(lambda: problem.derivatives(problem.x0), number=20, repeat=5)) / 20
    g, jacobian = problem.derivatives(problem.x0)
    error = max(np.abs(g - stock_g.ravel()).max() / np.abs(g).max(), abs(jacobian - stock_jacobian).max())
    return [problem.name, problem.n, slow, 1e3 * fast, round(slow / fast), error]


if __name__ == "__main__":
    rows = [measure("ORTHREGD", "NPTS", 2500), measure("LUKVLE1", "N", 5000), measure("LUKVLE10", "N", 5000)]
    show(rows, ["problem", "n", "stock (s)", "batched (ms)", "times faster", "difference"])
