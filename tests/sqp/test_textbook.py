"""Textbook models with known answers, each of which needs one of the recommended variant's safeguards."""

import runpy

import numpy as np
import pytest
from helpers import CATALOGUE, ROOT
from scipy.optimize import brentq

import rsqp_bench as rb

MODELS = runpy.run_path(ROOT / "examples/textbook.py")


@pytest.mark.parametrize(("links", "length"), [(40, 1.6), (60, 1.2)])
def test_a_hanging_chain(links, length):
    problem, link = MODELS["chain"](links, length), length / links
    # In balance, a link's slope is proportional to its place from the middle.
    places = np.arange(links) - (links - 1) / 2
    tension = brentq(lambda t: (link / np.hypot(1, places / t)).sum() - 1, 1e-3, 1e3)
    heights = np.cumsum(link * places / np.hypot(tension, places))
    result = rb.solve(problem)
    assert (result.solved, result.objective) == (True, pytest.approx(link * heights.sum(), rel=1e-4))


@pytest.mark.parametrize(("faces", "mean"), [(6, 5.5), (6, 5.85), (10, 1.9)])
def test_maximum_entropy_near_the_edge_of_the_domain(faces, mean):
    problem, k = MODELS["die"](faces, mean), np.arange(1.0, faces + 1)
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
