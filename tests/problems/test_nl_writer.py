"""The CUTEst problems as .nl files, read back by the reader and compared with the evaluator."""

import numpy as np
import pytest
from helpers import CATALOGUE

import rsqp_bench as rb

GENERAL = ["HS21", "HS71", "HS83", "HS106", "HS118", "BIGGSC4", "HAGER4", "DUALC1", "ALLINITC"]


@pytest.mark.parametrize("name", [*CATALOGUE, *GENERAL])
@pytest.mark.slow
def test_the_file_states_the_same_problem(name, tmp_path):
    problem = rb.load_problem(name)
    (tmp_path / "m.nl").write_bytes(problem.nl_file.content)
    copy, order = rb.Problem.from_nl(tmp_path / "m.nl"), problem.nl_file.order
    x = problem.moved(problem.x0, 0.01 * np.cos(np.arange(problem.n)))
    np.testing.assert_array_equal([copy.x0, *copy.x_box], [each[order] for each in (problem.x0, *problem.x_box)])

    def measures(each, x, columns):
        """The rows are in another order, so they are summed."""
        (f, c), (g, jacobian) = each.values(x), each.derivatives(x)
        room = [np.sort(np.minimum(np.abs(c - side), 1e20)) for side in each.c_box]
        return np.concatenate([[f], g[columns], abs(jacobian).sum(axis=0)[columns], *room])

    np.testing.assert_allclose(measures(copy, x[order], slice(None)), measures(problem, x, order), rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize(("name", "least"), [("HS71", 17.0140173), ("HS39", -1), ("HS118", 664.82045)])
def test_a_real_program_solves_it(name, least):
    result = rb.solve(name, {"executable": "pounce"})
    assert (result.solved, result.objective) == (True, pytest.approx(least, rel=1e-6))


def test_a_problem_that_calls_a_routine_is_skipped_with_the_reason():
    result = rb.solve("HS67", {"executable": "pounce"})
    assert (result.status, "cannot be written as a .nl file" in result.message) == ("skipped", True)
