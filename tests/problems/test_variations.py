"""A problem restated is the same problem, for every solver alike."""

import csv

import numpy as np
import pytest

import rsqp_bench as rb
from rsqp_bench.analysis.families import family_of
from rsqp_bench.registry import lookup, registered

NAMES = ["permuted", "scaled-variables", "scaled-objective", "scaled-constraints", "redundant"]


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(("problem", "optimum"), [("HS42", 28 - 10 * 2**0.5), ("HS71", 17.0140173), ("HS43", -44)])
def test_a_variation_changes_the_statement_and_keeps_the_optimum(name, problem, optimum):
    plain = rb.load_problem(problem)
    varied = lookup("variation", name)().apply(plain, np.random.default_rng(1))
    at = np.arange(0.5, plain.n)
    assert np.append(*varied.values(at)).tolist() != np.append(*plain.values(at)).tolist()
    assert rb.check_plugin("variation", name) == []
    factor = varied.values(at)[0] / plain.values(at)[0] if name == "scaled-objective" else 1
    assert rb.solve(varied).objective / factor == pytest.approx(optimum, rel=1e-4)


def test_a_study_with_variations_and_one_from_a_plugin(project):
    plugin = """
        from dataclasses import replace
        import rsqp_bench as rb

        @rb.register("variation", "far")
        class Far:
            def apply(self, problem, random):
                return replace(problem, x0=problem.x0 + 3 + random.random(problem.n))
    """
    project.write("far.py", plugin)
    study = """
        plugins: [far.py]
        problems: [HS7, HS42]
        variations: [original, scaled-variables, far]
        solvers: [reversed-robust, {name: twin, extends: reversed-robust}]
    """
    project.write("study.yaml", study)
    assert "scaled-variables" in project.run("--report")
    runs = project.runs()
    problems = [name + suffix for name in ("HS7", "HS42") for suffix in ("", "~scaled-variables", "~far")]
    assert {problem for problem, _ in runs} == set(problems)
    assert all(runs[name, "twin"].objective == runs[name, "reversed-robust"].objective for name in problems)
    assert {family_of(run) for run in runs.values()} == {"HS7", "HS42"}
    assert "far" not in registered("variation")

    with (project.out / "tables/variations.csv").open() as file:
        (row,) = [row for row in csv.reader(file) if {"twin", "far"} <= set(row)]
    ratios = [
        runs[f"{name}~far", "twin"].derivative_evaluations / runs[name, "twin"].derivative_evaluations
        for name in ("HS7", "HS42")
    ]
    assert float(row[-1]) == pytest.approx(np.prod(ratios) ** 0.5)
    assert "12 of 12 runs are already stored" in project.run()
