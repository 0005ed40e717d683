from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import CATALOGUE, FORTRAN
from scipy import sparse

import rsqp_bench as rb
from rsqp_bench.problems.cache import cached
from rsqp_bench.problems.collections.models import REACTOR_RATES
from rsqp_bench.problems.collections.s2mpj import files
from rsqp_bench.problems.collections.s2mpj.kernels import LoopKernel, make_kernel
from rsqp_bench.problems.collections.s2mpj.structure import Family


def assert_close(actual, expected, tolerance):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance * max(1, np.abs(expected).max()))


def test_the_rule_selects_the_96_problems_at_their_sizes():
    problems = map(rb.load_problem, rb.problem_set("cutest-equality"))
    assert {p.name: (p.n, p.m) for p in problems} == {k: (int(r["n"]), int(r["m"])) for k, r in CATALOGUE.items()}


@pytest.mark.parametrize("name", FORTRAN)
def test_values_equal_those_of_fortran_cutest(name):
    truth, problem = FORTRAN[name], rb.load_problem(name)
    (f, c), (g, jacobian) = problem.values(truth["x"]), problem.derivatives(truth["x"])
    # S2MPJ's own translation of these two differs from Fortran by this much.
    tolerance = 1e-6 if name in ("LUKVLE5", "LUKVLE6") else 1e-9
    for key, value in {"f": f, "c": c, "g": g, "Jv": jacobian @ np.cos(np.arange(1, problem.n + 1))}.items():
        assert_close(value, truth[key], tolerance)


@pytest.mark.parametrize("name", [*CATALOGUE, "HELIXNE", "BOOTH"])
def test_values_equal_those_of_the_stock_evaluator(name):
    problem, stock = rb.load_problem(name), files.problem_class(name)()
    x = problem.x0 + np.random.default_rng(0).uniform(0.01, 0.1, problem.n)
    free = (stock.xlower != stock.xupper).ravel()
    full = stock.xlower.astype(float)
    full[free, 0] = x
    (f, c), (g, jacobian) = problem.values(x), problem.derivatives(x)
    stock_c, stock_jacobian = stock.cJx(full)
    assert_close(c, stock_c.ravel(), 1e-12)
    assert_close(jacobian.toarray(), stock_jacobian.toarray()[:, free], 1e-12)
    has_objective = len(getattr(stock, "objgrps", [])) or hasattr(stock, "H")
    stock_f, stock_g = stock.fgx(full) if has_objective else (0.0, 0 * full)
    assert_close(f, stock_f, 1e-12)
    assert_close(g, stock_g.ravel()[free], 1e-12)


def test_a_function_that_branches_takes_the_slow_path():
    def ramp(self, nargout, variables, element):
        value, slope = (variables[0, 0], 1.0) if variables[0, 0] > 0 else (0.0, 0.0)
        return value if nargout == 1 else (value, [slope])

    kernel = make_kernel(SimpleNamespace(ramp=ramp), Family("ramp", [0, 1], np.array([[0, 1]])), {}, is_group=False)
    assert isinstance(kernel, LoopKernel)
    np.testing.assert_array_equal(kernel.value_and_partials(np.array([[2.0, -3.0]])), [[2, 0], [1, 0]])


def test_the_pattern_is_fixed_and_results_are_independent():
    problem = rb.load_problem("HS61")
    first = problem.derivatives(problem.x0)[1]
    indices = first.indices.copy()
    first.eliminate_zeros()
    np.testing.assert_array_equal(problem.derivatives(problem.x0 + 1)[1].indices, indices)


@pytest.mark.parametrize(
    ("name", "params", "label", "n"),
    [
        ("hs6", None, "HS6", 2),
        ("S316-322", None, "S316m322", 2),
        ("ba-l1sp", None, "BAmL1SP", 57),
        ("orthregd", {"npts": 50}, "ORTHREGD[NPTS=50]", 103),
        ("DTOC1L", {"NY": 2}, "DTOC1L[NY=2]", 36),
        ("dtoc3[N=5]", None, "DTOC3[N=5]", 12),
        ("reactor", {"N": 1e1}, "REACTOR[N=10]", 23),
    ],
)
def test_names_and_sizes(name, params, label, n):
    problem = rb.load_problem(name, params)
    assert (problem.name, problem.n) == (label, n)


@pytest.mark.parametrize(
    ("name", "params", "message"),
    [
        ("ORTHREGDD", None, "nearest is 'ORTHREGD'"),
        ("ORTHREGD", {"NPT": 5}, "nearest is 'NPTS'"),
        ("ORTHREGD", {"NPTS": 2.5}, "must be an integer"),
        ("ORTHREGD", {"NPTS": -3}, "must not be negative"),
        ("REACTOR", {"N": 0}, "at least 2"),
    ],
)
def test_refusals_name_the_cause(name, params, message):
    with pytest.raises(rb.InputError, match=message):
        rb.load_problem(name, params)


def test_the_cache_builds_once_for_concurrent_readers_and_mends_a_corrupt_entry(tmp_path, monkeypatch):
    monkeypatch.setenv("RSQP_BENCH_CACHE", str(tmp_path))
    builds = []

    def build():
        builds.append(1)
        return list(range(100_000))

    with ThreadPoolExecutor(4) as pool:
        assert all(len(value) == 100_000 for value in pool.map(lambda _: cached("key", build), range(4)))
    assert len(builds) == 1
    (entry,) = tmp_path.glob("*.pickle")
    entry.write_bytes(entry.read_bytes()[:-9])
    assert cached("key", build)[-1] == 99_999
    assert len(builds) == 2


def test_a_cache_that_cannot_be_written_is_no_error(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("RSQP_BENCH_CACHE", str(tmp_path / "file" / "cache"))
    assert rb.load_problem("HS6").n == 2


MODEL = {
    "x0": [1.0, 2.0, 3.0],
    "objective": lambda x: x @ x,
    "gradient": lambda x: 2 * x,
    "constraints": lambda x: [x[0] * x[1], x[2]],
    "jacobian": lambda x: sparse.coo_array([[x[1], x[0], 0], [0, 0, 1]]),
}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"x0": [1, np.nan, 1]}, "x0"),
        ({"objective": lambda x: x}, r"objective must have shape \(\)"),
        ({"objective": lambda x: None}, "objective must be real"),
        ({"gradient": lambda x: x[:2]}, r"gradient must have shape \(3,\)"),
        ({"jacobian": lambda x: np.ones((3, 2))}, r"jacobian must have shape \(2, 3\)"),
    ],
)
def test_shapes_are_checked(change, message):
    with pytest.raises(rb.InputError, match=message):
        rb.Problem.from_functions(**MODEL | change)


def test_the_derivative_check_finds_the_wrong_entry():
    assert rb.check_derivatives(rb.Problem.from_functions(**MODEL))
    check = rb.check_derivatives(rb.Problem.from_functions(**MODEL | {"jacobian": lambda x: [[x[1], 1, 0], [0, 0, 1]]}))
    assert not check
    assert check.where == "in row 0 of the jacobian, variable 1, near x0"


@pytest.mark.parametrize(
    ("name", "size"),
    [
        ("PARABOLA", None),
        ("BILINEAR", 9),
        ("REACTOR", 8),
        ("DECAY", 9),
        ("OSCILLATOR", 7),
        ("HEATER", 5),
        ("HEATER", 30),
    ],
)
def test_models_have_exact_derivatives(name, size):
    assert rb.check_derivatives(rb.load_problem(name, size and {"N": size}))


def test_the_reactor_fit_recovers_the_rates():
    np.testing.assert_allclose(rb.solve("REACTOR").x[-3:], REACTOR_RATES, rtol=0.05)


def test_s2mpj_needs_no_numpy_fix(monkeypatch):
    monkeypatch.setattr(np, "fix", None, raising=False)
    assert files.problem_class("LUKVLE11")(11).m == 6


@pytest.mark.parametrize(("factor", "is_right"), [(1.0, True), (1.2, False)])
def test_a_gradient_in_single_precision_is_checked(factor, is_right):
    weights = np.linspace(0.1, 0.6, 25, dtype=np.float32)

    def miss(x):
        return weights @ np.sin(np.float32(x)) - np.float32(4)

    functions = lambda x: miss(x) ** 2, lambda x: factor * 2 * miss(x) * weights * np.cos(np.float32(x))
    problem = rb.Problem.from_functions(np.full(25, 0.3), *functions, lambda x: [], lambda x: np.zeros((0, 25)))
    assert bool(rb.check_derivatives(problem)) == is_right
