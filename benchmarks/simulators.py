"""What an optimum costs on each simulator, the judge's operations included, and how that grows with the mesh.

Usage: python benchmarks/simulators.py [STATES ...]
"""

import sys
import tracemalloc

from common import show

import rsqp_bench as rb


def costs(name: str, states: int) -> list:
    problem = rb.load_problem(name, {"N": states})
    tracemalloc.start()
    result = rb.solve(problem)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    linearizations = result.derivative_evaluations + result.judge_derivative_evaluations
    error = abs(result.x - problem.solution)[problem.states :].max()
    solves = result.linear_solves + result.judge_linear_solves
    return [name, problem.states, result.solved, error, linearizations, solves, round(peak / problem.states)]


if __name__ == "__main__":
    sizes = [int(float(size)) for size in sys.argv[1:]] or [10_000, 100_000]
    rows = [costs(name, states) for name in rb.problem_set("simulators") for states in sizes]
    show(rows, ["model", "states", "solved", "error in u", "linearizations", "solves", "NumPy's bytes for a state"])
