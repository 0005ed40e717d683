"""The judge's two laws, on every kind of model. Units and prices are powers of two, so no tolerance is needed."""

from dataclasses import dataclass, replace
from types import SimpleNamespace

import numpy as np
import pytest

import rsqp_bench as rb
from rsqp_bench.judging.evidence import Evidence
from rsqp_bench.judging.reference import Reference
from rsqp_bench.judging.sizes import Sizes
from rsqp_bench.problems.box import Box
from rsqp_bench.problems.noise import measured_noise

INF = np.inf
KINDS = ["with_matrix", "simulator", "black_box"]
EXTRAS = ["unused", "constant", "slack", "bowl"]
SWEEP = [0.0, *10.0 ** np.arange(-12, 0)]
CLEAR = [0.0, 0.03, 0.3]


@dataclass(frozen=True)
class Model:
    """min scale·(y − 3)² + scale·(u₁ − 2)² with y = u₀³ + u₁, whose solution is y = 3, u₀ = 1 and u₁ = 2.

    The variables are y, a further state, u₀, u₁ and a further control, each times its unit. Without an `extra`, the two
    further ones are left out.
    """

    scale: float = 1.0
    units: tuple = (1.0, 1.0, 1.0)
    extra: str | None = None
    size: float = 1.0

    def values(self, y, u):
        y0, u0, u1 = np.append(y[:1], u[:2]) / self.units
        f = self.scale * ((y0 - 3) ** 2 + (u1 - 2) ** 2)
        if self.extra == "slack":
            f += self.size * u[2]
        if self.extra == "bowl":
            f += self.size * (u[2] - 1) ** 2
        return f, np.append(y0 - u0**3 - u1, y[1:] - self._constant)

    def linearize(self, y, u):
        y0, u0, u1 = np.append(y[:1], u[:2]) / self.units
        slope = {"slack": self.size, "bowl": 2 * self.size * (u[-1] - 1)}.get(self.extra, 0.0)
        diagonal = np.array([1 / self.units[0], 1.0])[: y.size]
        by_controls = np.array([[-3 * u0**2 / self.units[1], -1 / self.units[2], 0], [0, 0, 0]])[: y.size, : u.size]
        return SimpleNamespace(
            matrix=np.hstack([np.diag(diagonal), by_controls]),
            f_y=np.array([2 * self.scale * (y0 - 3) / self.units[0], 0.0])[: y.size],
            f_u=np.array([0.0, 2 * self.scale * (u1 - 2) / self.units[2], slope])[: u.size],
            solve=lambda b, rtol, guess: b / diagonal,
            control=lambda du: by_controls @ du,
        )

    @property
    def _constant(self):
        return self.size if self.extra == "constant" else 1.0

    def point(self, u0, u1, *, is_start=False):
        y, u0, u1 = np.array([u0**3 + u1, u0, u1]) * self.units
        if self.extra is None:
            return np.array([y, u0, u1])
        further = {"unused": self.size, "slack": float(is_start), "bowl": 1.0 + is_start}.get(self.extra, 1.0)
        return np.array([y, self._constant, u0, u1, further])

    def problem(self, kind):
        start = self.point(1.5, 0.5, is_start=True)
        states = 1 + (self.extra is not None)
        lower = np.full(start.size, -INF)
        lower[-1] = 0.0 if self.extra == "slack" else -INF
        if kind == "simulator":
            return rb.Problem.from_simulator(self, start[:states], start[states:], bounds=(lower[states:], INF))
        values = lambda x: self.values(x[:states], x[states:])  # noqa: E731
        if kind == "black_box":
            return rb.Problem.from_black_box(start, values, bounds=(lower, INF))
        slopes = lambda x: self.linearize(x[:states], x[states:])  # noqa: E731
        return rb.Problem.from_functions(
            start,
            lambda x: values(x)[0],
            lambda x: np.append(slopes(x).f_y, slopes(x).f_u),
            lambda x: values(x)[1],
            lambda x: slopes(x).matrix,
            bounds=(lower, INF),
        )

    def verdicts(self, kind, errors, direction, check="full"):
        problem = self.problem(kind)
        points = [self.point(*(np.array([1.0, 2.0]) + error * direction)) for error in errors]
        return [rb.judge(problem, x, check=check).solved for x in points]


def powers_of_two(random, low, high, size=None):
    return 2.0 ** random.integers(low, high, size)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("has_zero_start", [False, True])
def test_a_unit_changes_no_size_but_its_own(seed, has_zero_start):
    random = np.random.default_rng(seed)
    units = np.ones(3)
    units[random.integers(2)] = powers_of_two(random, -40, 40)

    def sizes(model):
        problem = replace(model.problem("with_matrix"), x0=model.point(1.5, 0.0 if has_zero_start else 0.5))
        reference = Reference.of(problem, 1e-6, is_first_order=False)
        return Sizes(Evidence.at(problem, model.point(1.01, 1e-9)), reference.typical_points)

    plain = sizes(Model())
    other = sizes(Model(units=tuple(units)))
    assert list(other.span) == list(plain.span * units)
    assert list(other.reach) == list(plain.reach * np.append(units, 1.0))
    assert (other.variation, list(other.constraints)) == (plain.variation, list(plain.constraints))


@pytest.mark.parametrize("seed", range(6))
def test_a_unit_changes_no_verdict_on_a_simulator(seed):
    random = np.random.default_rng(seed)
    direction = random.uniform(-1, 1, 2)
    model = Model(units=tuple(powers_of_two(random, -40, 40, 3)))
    assert model.verdicts("simulator", SWEEP, direction) == Model().verdicts("simulator", SWEEP, direction)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("kind", KINDS)
def test_no_unit_makes_a_wrong_point_pass_or_the_solution_fail(kind, seed):
    random = np.random.default_rng(seed)
    model = Model(powers_of_two(random, -30, 30), tuple(powers_of_two(random, -40, 40, 3)))
    assert model.verdicts(kind, CLEAR, random.uniform(0.5, 1, 2)) == [True, False, False]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("extra", EXTRAS)
@pytest.mark.parametrize("check", ["full", "first-order"])
@pytest.mark.parametrize("kind", KINDS)
def test_an_unrelated_addition_changes_no_verdict(kind, check, extra, seed):
    """Differences round differently beside another variable, so a black box is tried only where the truth is clear."""
    random = np.random.default_rng([seed, EXTRAS.index(extra)])
    plain = Model(powers_of_two(random, -20, 10))
    extended = replace(plain, extra=extra, size=powers_of_two(random, -20, 40))
    trial = CLEAR if kind == "black_box" else SWEEP, random.uniform(0.5, 1, 2), check
    expected = plain.verdicts(kind, *trial)
    assert (expected[0], expected[-1]) == (True, False)
    assert extended.verdicts(kind, *trial) == expected


@pytest.mark.parametrize("is_fixed", [False, True])
@pytest.mark.parametrize(("error", "is_solution"), [(1e-7, True), (0.3, False)])
def test_the_rounding_of_a_pinned_pressure_excuses_no_other_part(error, is_solution, is_fixed):
    pinned = {"bounds": ([-np.inf, 1e5], [np.inf, 1e5])} if is_fixed else {}
    problem = rb.Problem.from_functions(
        [0.0, 1e5],
        lambda x: 1e-7 * (1 + (x[0] - 1) ** 2) + 1e3 * (x[1] - 1e5),
        lambda x: np.array([2e-7 * (x[0] - 1), 1e3]),
        lambda x: [x[1] - 1e5],
        lambda x: [[0.0, 1.0]],
        **pinned,
    )
    assert rb.judge(problem, [1 + error, 1e5]).solved == is_solution


@pytest.mark.parametrize("is_black_box", [False, True])
@pytest.mark.parametrize("origin", [0.0, 1e5])
@pytest.mark.parametrize(("start", "left"), [(1.0, 1e-8), (1e3, 1e-8), (1e3, 1e-6)])
def test_a_stiff_unrelated_variable_that_has_come_far_excuses_no_other(start, left, origin, is_black_box):
    def f(x):
        return 1e-6 * (1 + (x[0] - origin - 1) ** 2) + (x[1] - 2) ** 2

    def g(x):
        return np.array([2e-6 * (x[0] - origin - 1), 2 * (x[1] - 2)])

    x0 = [origin + 3, start]
    if is_black_box:
        problem = rb.Problem.from_black_box(x0, lambda x: (f(x), []))
    else:
        problem = rb.Problem.from_functions(x0, f, g, lambda x: np.zeros(0), lambda x: np.zeros((0, 2)))
    assert not rb.judge(problem, [origin + 1.1, 2 + left / 10]).solved


def test_a_value_in_single_precision_has_the_noise_of_its_last_bit():
    """These values lie exactly on a line, so a cubic leaves nothing of them."""
    line = iter(np.float32(1.5) + np.spacing(np.float32(1.5)) * np.arange(8, dtype=np.float32))
    free = Box(np.full(1, -np.inf), np.full(1, np.inf))
    noise = measured_noise(lambda points: np.array([[next(line)] for _ in points], float), free, np.ones(1))
    assert noise.amounts == pytest.approx(2**-23 / 3**0.5)
