"""Two textbook models, written as plain functions with exact derivatives."""

import numpy as np

import rsqp_bench as rb


def chain(links: int = 40, length: float = 1.6) -> rb.Problem:
    """A chain of rigid links that hangs between (0, 0) and (1, 0). The variables are the joints' x, then their y."""
    link, along = length / links, np.arange(1, links) / links
    differences = np.diff(np.eye(links + 1), axis=0)[:, 1:-1]

    def spans(z: rb.Vector) -> tuple[rb.Vector, rb.Vector]:
        return np.diff(np.r_[0, z[: links - 1], 1]), np.diff(np.r_[0, z[links - 1 :], 0])

    weight = np.r_[0 * along, 0 * along + link]
    return rb.Problem.from_functions(
        np.r_[along, along * (along - 1)],
        weight.dot,
        lambda z: weight,
        lambda z: sum(span**2 for span in spans(z)) - link**2,
        lambda z: np.hstack([2 * span[:, None] * differences for span in spans(z)]),
        "chain",
    )


def die(faces: int = 6, mean: float = 5.5) -> rb.Problem:
    """The die of greatest entropy that has this mean. No bound keeps p positive: beyond that, f is NaN."""
    rows = np.array([np.ones(faces), np.arange(1.0, faces + 1)])
    return rb.Problem.from_functions(
        np.full(faces, 1 / faces),
        lambda p: p @ np.log(p),
        lambda p: np.log(p) + 1,
        lambda p: rows @ p - [1, mean],
        lambda p: rows,
        "die",
    )
