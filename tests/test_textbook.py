"""Textbook models with known answers, each of which needs one of the recommended variant's safeguards."""

import numpy as np
import pytest
from helpers import CATALOGUE
from scipy.optimize import brentq

import rsqp_bench as rb


@pytest.mark.parametrize(("links", "length"), [(40, 1.6), (60, 1.2)])
def test_a_hanging_chain(links, length):
    link, along = length / links, np.arange(1, links) / links
    differences = np.diff(np.eye(links + 1), axis=0)[:, 1:-1]

    def spans(z):
        return np.diff(np.r_[0, z[: links - 1], 1]), np.diff(np.r_[0, z[links - 1 :], 0])

    weight = np.r_[0 * along, 0 * along + link]
    problem = rb.Problem.from_functions(
        np.r_[along, along * (along - 1)],
        weight.dot,
        lambda z: weight,
        lambda z: sum(span**2 for span in spans(z)) - link**2,
        lambda z: np.hstack([2 * span[:, None] * differences for span in spans(z)]),
    )
    # In balance, a link's slope is proportional to its place from the middle.
    places = np.arange(links) - (links - 1) / 2
    tension = brentq(lambda t: (link / np.hypot(1, places / t)).sum() - 1, 1e-3, 1e3)
    heights = np.cumsum(link * places / np.hypot(tension, places))
    result = rb.solve(problem)
    assert (result.solved, result.objective) == (True, pytest.approx(link * heights.sum(), rel=1e-4))


@pytest.mark.parametrize(("faces", "mean"), [(6, 5.5), (6, 5.85), (10, 1.9)])
def test_maximum_entropy_near_the_edge_of_the_domain(faces, mean):
    k = np.arange(1.0, faces + 1)
    rows = np.array([np.ones(faces), k])
    problem = rb.Problem.from_functions(
        np.full(faces, 1 / faces),
        lambda p: p @ np.log(p),
        lambda p: np.log(p) + 1,
        lambda p: rows @ p - [1, mean],
        lambda p: rows,
    )
    tilt = np.exp(k * brentq(lambda t: (k - mean) @ np.exp(t * k), -9, 9))
    np.testing.assert_allclose(rb.solve(problem).x, tilt / tilt.sum(), atol=1e-5)


def test_a_fit_that_starts_at_its_data_costs_no_more_than_under_the_papers_rules():
    robust, plain = (rb.solve("DECAY[N=3000]", name) for name in ("reversed-robust", "reversed-lagrangian"))
    assert robust.x[-1] == pytest.approx(1.5, rel=0.02)
    assert robust.derivative_evaluations <= plain.derivative_evaluations + 2


@pytest.mark.parametrize("name", ["BT7", "HS7", "LUKVLE3", "HS77"])
def test_variables_in_very_different_units(name):
    inner = rb.load_problem(name)
    units = np.resize([0.02, 60, 1, 90, 0.01], inner.n)
    problem = rb.Problem.from_functions(
        inner.x0 / units,
        lambda x: inner.values(x * units)[0],
        lambda x: inner.derivatives(x * units)[0] * units,
        lambda x: inner.values(x * units)[1],
        lambda x: inner.derivatives(x * units)[1].toarray() * units,
    )
    result = rb.solve(problem, max_iterations=100)
    assert rb.judge(inner, result.x * units, 1e-3).solved
    assert result.objective >= float(CATALOGUE[name]["lowest_objective_at_kkt_point"]) - 1e-3
