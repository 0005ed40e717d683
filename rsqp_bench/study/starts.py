"""Starting points: seeded, and the same for every solver."""

import zlib

from rsqp_bench.arrays import Vector, random_move
from rsqp_bench.problems.nominal import nominal_sizes
from rsqp_bench.problems.problem import Problem
from rsqp_bench.study.config import Starts

REPLICA_SPREAD = 1e-14


def starting_point(problem: Problem, starts: Starts, start: int, replica: int = 0) -> Vector:
    """It depends on the problem's name and not on its place, so reordering a study changes nothing."""
    given = nominal_sizes(problem)
    sizes = 1.0 if given is None else given
    x = problem.x0.copy()
    name = zlib.crc32(problem.name.encode())
    if start:
        move = sizes * random_move(x / sizes, starts.spread, [name, start, 0, starts.seed])
        move[: problem.states] = 0.0  # A simulator's owner chooses the controls, and nobody starts from rough states.
        x = problem.moved(x, move)
    return problem.moved(x, sizes * random_move(x / sizes, REPLICA_SPREAD, [name, start, replica])) if replica else x
