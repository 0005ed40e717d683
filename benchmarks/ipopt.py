"""The peer `ipopt-exact` against the same library as CasADi calls it, with no Python in between.

The models are large, so that the time is in the factorizations. Both get exact Hessians, which are built beforehand.
"""

import time

import casadi
from common import show
from scipy import sparse

import rsqp_bench as rb

REPEATS = 3
QUIET = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-6}}


def control_of_diffusion(points: int, dimensions: int) -> dict:
    """A control in every cell of a grid, under −Δy + y³ = u."""
    line = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(points, points))
    laplacian = line
    for _ in range(dimensions - 1):
        laplacian = sparse.kronsum(laplacian, line)
    y = casadi.SX.sym("y", points**dimensions)
    u = casadi.SX.sym("u", points**dimensions)
    equations = casadi.DM(sparse.csc_matrix(laplacian)) @ y + y**3 - u
    return {"x": casadi.vertcat(y, u), "f": casadi.sumsqr(y - 1) + casadi.sumsqr(u) / 10, "g": equations}


def race(name: str, model: dict) -> list:
    """The least CPU time of each. Their repeats alternate."""
    problem = rb.Problem.from_casadi(model, x0=0)
    theirs = casadi.nlpsol("theirs", "ipopt", model, QUIET)
    peers = []
    own = []
    for _ in range(REPEATS):
        peers.append(rb.solve(problem, "ipopt-exact", check="first-order"))
        began = time.process_time()
        theirs(x0=0, lbg=0, ubg=0)
        own.append(time.process_time() - began)
    assert peers[0].solved
    assert theirs.stats()["success"]
    peer = min(result.cpu_seconds for result in peers)
    return [name, problem.n, peers[0].iterations, theirs.stats()["iter_count"], peer, min(own), peer / min(own)]


if __name__ == "__main__":
    rows = [race("cube", control_of_diffusion(18, 3)), race("square", control_of_diffusion(120, 2))]
    show(rows, ["model", "n", "the peer's iterations", "CasADi's", "the peer's seconds", "CasADi's", "ratio"])
