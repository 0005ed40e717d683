"""The pycutest source. Most of these need a real installation of CUTEst."""

import os
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from helpers import FORTRAN

import rsqp_bench as rb

needs_cutest = pytest.mark.skipif(
    not (find_spec("pycutest") and os.environ.get("MASTSIF")),
    reason="needs pycutest, Fortran CUTEst and MASTSIF",
)


def test_without_cutest_there_is_one_clear_message(project):
    project.write("study.yaml", "problems: [{set: cutest-equality}]\nsolvers: [slsqp]\nsource: pycutest")
    printed = project.run(
        status=2, env=dict.fromkeys(("CUTEST", "SIFDECODE", "MASTSIF"), str(project.folder / "absent"))
    )
    assert printed.count("\n") == 1
    assert "pycutest/_build/html/install.html" in printed


@needs_cutest
@pytest.mark.parametrize("name", ["HS28", "DTOC1L", "ORTHREGD"])
def test_values_from_a_strided_point(name):
    truth, problem = FORTRAN[name], rb.load_problem(name.lower(), source="pycutest")
    x = np.repeat(truth["x"], 2)[::2]
    (f, c), (g, jacobian) = problem.values(x), problem.derivatives(x)
    for key, value in {"f": f, "c": c, "g": g, "Jv": jacobian @ np.cos(np.arange(1, problem.n + 1))}.items():
        np.testing.assert_allclose(value, truth[key], rtol=1e-9, atol=1e-9)


@needs_cutest
def test_a_name_with_a_hyphen():
    assert rb.solve(rb.load_problem("S316-322", source="pycutest")).objective == pytest.approx(334.31458)


@needs_cutest
def test_refusals():
    for name, params, message in [
        ("HS6x", None, "nearest"),
        ("ORTHREGD", {"NPT": 7}, "'NPTS'"),
    ]:
        with pytest.raises(rb.InputError, match=message):
            rb.load_problem(name, params, "pycutest")


@needs_cutest
def test_parallel_compiles_sizes_and_a_killed_compile(project):
    study = """
        problems:
          - HS28
          - {name: HS28, source: pycutest}
          - {name: ORTHREGD, source: pycutest, params: {NPTS: [7, 10]}}
        solvers: [reversed-robust, slsqp]
        limits: {seconds: 1, load_seconds: 0.5}
    """
    project.write("study.yaml", study)
    cache = {"PYCUTEST_CACHE": str(project.folder / "compiled")}
    project.run("--jobs", 2, env=cache)
    for remains in [*Path(cache["PYCUTEST_CACHE"]).glob("*.complete"), *project.folder.rglob("*.so")]:
        remains.unlink()
    project.run("--jobs", 2, "--fresh", env=cache)
    sizes = {problem: run.n for (problem, _), run in project.runs().items() if run.solved}
    assert sizes == {"HS28": 3, "HS28@pycutest": 3, "ORTHREGD[NPTS=7]": 17, "ORTHREGD[NPTS=10]": 23}


@needs_cutest
@pytest.mark.parametrize(
    ("name", "params"),
    [
        ("RDW2D51U", {"BETA": 0.5}),
        ("RDW2D51U", {"BETA": 1.23456789e-7}),
        ("DTOC1NA", {"N": 7, "MU": 1 / 3}),
        ("DTOC1NA", {"NY": 3}),
    ],
)
def test_fractional_and_partial_parameters(name, params):
    fortran, python = (rb.load_problem(name, params, source) for source in ("pycutest", "s2mpj"))
    x = np.full(python.n, 0.3)
    assert fortran.values(x)[0] == pytest.approx(python.values(x)[0], rel=1e-8)
    np.testing.assert_allclose(np.sort(fortran.values(x)[1]), np.sort(python.values(x)[1]), rtol=1e-8, atol=1e-12)


def test_the_sif_folder_is_the_one_that_pycutest_found(project):
    project.write("sif/ONLY.SIF", "")
    project.write("fake/pycutest.py", "class system_paths:\n    get_mastsif_path = lambda: 'sif'")
    printed = project.cli("solve", "ONLYY", "--source", "pycutest", status=2, env={"PYTHONPATH": "fake", "MASTSIF": ""})
    assert "nearest is 'ONLY'" in printed


@needs_cutest
@pytest.mark.parametrize("name", ["HS71", "HS38", "DTOC1NA"])
def test_hessians_agree_with_differences(name):
    problem = rb.load_problem(name, source="pycutest")
    random, step = np.random.default_rng(0), 1e-5
    x, direction, multipliers = problem.x0 + 0.1, random.normal(size=problem.n), random.normal(size=problem.m)
    ahead, behind = (g + multipliers @ j for g, j in (problem.derivatives(x + s * direction) for s in (step, -step)))
    expected = (ahead - behind) / (2 * step)
    np.testing.assert_allclose(problem.hessian(x, multipliers) @ direction, expected, rtol=1e-6, atol=1e-6)
