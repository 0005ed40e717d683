"""The `models` source: scalable problems with exact sparse derivatives."""

import inspect
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from rsqp_bench.arrays import Matrix, Sparse, Vector
from rsqp_bench.errors import InputError
from rsqp_bench.problems.box import Box
from rsqp_bench.problems.collections.dynamics import boxed_oscillator, decay, oscillator
from rsqp_bench.problems.pattern import Pattern
from rsqp_bench.problems.problem import Problem
from rsqp_bench.problems.second_derivatives import from_entries
from rsqp_bench.problems.source import Params
from rsqp_bench.registry import register


def parabola() -> Problem:
    """min z²/2 − yz subject to y = z²: the cross term decides the rate of convergence to 0."""
    return Problem.from_functions(
        [0.01, 0.01],
        lambda x: x[1] ** 2 / 2 - x[0] * x[1],
        lambda x: [-x[1], x[1] - x[0]],
        lambda x: [x[0] - x[1] ** 2],
        lambda x: [[1.0, -2 * x[1]]],
        linear=False,
        solution=[0.0, 0.0],
        hessian=lambda x, multipliers: [[0.0, -1.0], [-1.0, 1 - 2 * multipliers[0]]],
    )


def bilinear(N: int = 80) -> Problem:
    """min ½‖x‖² subject to x₁(xⱼ − 1) − 10xⱼ = 0 for j = 2, …, N. Only x₁ is a good independent variable."""
    rows = np.arange(N - 1)
    pattern = Pattern(np.tile(rows, 2), np.concatenate([np.zeros_like(rows), rows + 1]), (N - 1, N))

    def values(x: Vector) -> tuple[float, Vector]:
        return float(x @ x) / 2, x[0] * (x[1:] - 1) - 10 * x[1:]

    def derivatives(x: Vector) -> tuple[Vector, Sparse]:
        return x.copy(), pattern.filled(np.concatenate([x[1:] - 1, np.full(N - 1, x[0] - 10)]))

    places = [(np.arange(N), np.arange(N)), (np.zeros_like(rows), rows + 1)]
    hessian = from_entries(places, N, lambda x, multipliers, weight: [np.full(N, weight), multipliers])
    return Problem("BILINEAR", np.full(N, 0.1), N - 1, values, derivatives, False, np.zeros(N)).with_hessian(hessian)


def bilinear_pairs(N: int = 40) -> Problem:
    """min ½‖x‖² subject to xⱼ(x_{N+j} − 1) − 10x_{N+j} = 0 for j = 1, …, N, with n = 2N.

    It is Example 3 of Biegler, Nocedal, Schmid and Ternet (2000), whose Example 2 is `bilinear`.
    """
    rows = np.arange(N)
    every = np.arange(2 * N)
    pattern = Pattern(np.tile(rows, 2), every, (N, 2 * N))

    def values(x: Vector) -> tuple[float, Vector]:
        return float(x @ x) / 2, x[:N] * (x[N:] - 1) - 10 * x[N:]

    def derivatives(x: Vector) -> tuple[Vector, Sparse]:
        return x.copy(), pattern.filled(np.concatenate([x[N:] - 1, x[:N] - 10]))

    places = [(every, every), (rows, rows + N)]
    hessian = from_entries(places, 2 * N, lambda x, multipliers, weight: [np.full(2 * N, weight), multipliers])
    problem = Problem("BILINEARPAIRS", np.full(2 * N, 0.1), N, values, derivatives, False, np.zeros(2 * N))
    return problem.with_hessian(hessian)


REACTOR_RATES = (4.0, 2.0, 1.0)


def reactor(N: int = 500) -> Problem:
    """Fit the rates of A → B → C and 2A → D to measurements, on N implicit midpoint steps; n = 2N + 3.

    a′ = −k₁a − k₃a² and b′ = k₁a − k₂b, from a = 1, b = 0, for one unit of time.
    x = (a₁, b₁, …, a_N, b_N, k₁, k₂, k₃). The constraints are in units of a′ and the objective is a plain
    sum of squares, so the tolerance asks as much on a fine grid as on a coarse one.
    """
    measured = _reactor_measurements(np.arange(1, N + 1) / N)
    a = 2 * np.arange(N)
    b = 2 * np.arange(N) + 1
    k = np.full(N, 2 * N)
    entries = [
        (a, a), (a[1:], a[:-1]), (a, k), (a, k + 2),
        (b, b), (b[1:], b[:-1]), (b, a), (b[1:], a[:-1]), (b, k), (b, k + 1),
    ]  # fmt: skip
    rows, columns = map(np.concatenate, zip(*entries, strict=True))
    pattern = Pattern(rows, columns, (2 * N, 2 * N + 3))

    def profiles(x: Vector) -> tuple[Matrix, Matrix]:
        """Concentrations and their rates of change at the midpoints."""
        states = np.concatenate([[1.0, 0.0], x[:-3]])
        now = states[2:]
        before = states[:-2]
        return ((now + before) / 2).reshape(N, 2).T, (N * (now - before)).reshape(N, 2).T

    def values(x: Vector) -> tuple[float, Vector]:
        middle, change = profiles(x)
        misfit = x[:-3] - measured
        change -= _reaction_rates(middle, x[-3:])
        return float(misfit @ misfit) / 2, change.T.ravel()

    def derivatives(x: Vector) -> tuple[Vector, Sparse]:
        (A, B), _ = profiles(x)
        k1, k2, k3 = x[-3:]
        loss = k1 / 2 + k3 * A
        ones = np.ones(N)
        partials = [
            loss + N, loss[1:] - N, A, A * A,
            (k2 / 2 + N) * ones, (k2 / 2 - N) * ones[1:], -k1 / 2 * ones, -k1 / 2 * ones[1:], -A, B,
        ]  # fmt: skip
        return np.concatenate([x[:-3] - measured, np.zeros(3)]), pattern.filled(np.concatenate(partials))

    def second_derivatives(x: Vector, multipliers: Vector, weight: float) -> list[Vector]:
        (A, _), _ = profiles(x)
        of_a, of_b = multipliers.reshape(N, 2).T
        square = of_a * x[-1] / 2
        # A midpoint is half of this step's state and half of the last one's.
        halves = [square, (of_a - of_b) / 2, of_a * A, of_b / 2]
        return [np.full(2 * N, weight), *halves, *(half[1:] for half in halves), square[1:]]

    states = np.arange(2 * N)
    products = [(a, a), (a, k), (a, k + 2), (b, k + 1)]
    places = [(states, states), *products, *((i[:-1], j[:-1]) for i, j in products), (a[1:], a[:-1])]
    x0 = np.concatenate([np.tile([1.0, 0.0], N), np.ones(3)])
    problem = Problem("REACTOR", x0, 2 * N, values, derivatives, False)
    return problem.with_hessian(from_entries(places, x0.size, second_derivatives))


def boxed_reactor(N: int = 500) -> Problem:
    """`reactor` with concentrations in [0, 1] and rates in [0, 3.5], which cuts off the true k₁."""
    return replace(reactor(N), bounds=Box(np.zeros(2 * N + 3), np.append(np.ones(2 * N), [3.5] * 3)))


def _reaction_rates(concentrations: Matrix, rates: Vector) -> Matrix:
    a, b = concentrations
    k1, k2, k3 = rates
    return np.array([-k1 * a - k3 * a * a, k1 * a - k2 * b])


def _reactor_measurements(times: Vector) -> Vector:
    """The exact trajectory for `REACTOR_RATES`, with a ripple in place of noise."""
    from scipy.integrate import solve_ivp  # Slow to import, and needed by this model alone.

    rates = np.array(REACTOR_RATES)
    exact = solve_ivp(lambda _, y: _reaction_rates(y, rates), (0, 1), [1.0, 0.0], t_eval=times, rtol=1e-11, atol=1e-13)
    measured: Vector = (exact.y + 0.01 * np.array([np.sin(90 * times), np.cos(70 * times)])).T.ravel()
    return measured


def heater(N: int = 20) -> Problem:
    """Set four heaters so that a plate, −Δu + u³ = Σ qⱼφⱼ on an N × N grid, nears a target; n = N² + 4.

    u = 0 on the edge of the unit square, and φⱼ is a Gaussian in each quarter. x = (u, q).
    """
    m = N * N
    s, t = (axis.ravel() for axis in np.meshgrid(*[np.arange(1, N + 1) / (N + 1)] * 2))
    centres = [(p, q) for p in (0.25, 0.75) for q in (0.25, 0.75)]
    sources = np.column_stack([100 * np.exp(-20 * ((s - p) ** 2 + (t - q) ** 2)) for p, q in centres])
    target = 3 * (1 + s - t / 2) * np.sin(np.pi * s) * np.sin(np.pi * t)
    line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(N, N)) * (N + 1) ** 2
    linear_part = sparse.hstack([sparse.kronsum(line, line), sparse.csr_array(-sources)], format="csr")
    linear_part.eliminate_zeros()
    entries = linear_part.tocoo()
    pattern = Pattern(entries.row, entries.col, entries.shape)
    diagonal = entries.row == entries.col
    cost = 1e-3 * m

    def values(x: Vector) -> tuple[float, Vector]:
        u = x[:m]
        q = x[m:]
        return float((u - target) @ (u - target) + cost * q @ q) / 2, linear_part @ x + u * u * u

    def derivatives(x: Vector) -> tuple[Vector, Sparse]:
        u = x[:m]
        q = x[m:]
        partials = entries.data.copy()
        partials[diagonal] += 3 * u * u
        return np.concatenate([u - target, cost * q]), pattern.filled(partials)

    def second_derivatives(x: Vector, multipliers: Vector, weight: float) -> list[Vector]:
        return [weight + 6 * multipliers * x[:m], np.full(4, weight * cost)]

    hessian = from_entries([(np.arange(m + 4), np.arange(m + 4))], m + 4, second_derivatives)
    return Problem("HEATER", np.zeros(m + 4), m, values, derivatives, False).with_hessian(hessian)


_MODELS: dict[str, Callable[..., Problem]] = {
    "BILINEAR": bilinear,
    "BILINEARPAIRS": bilinear_pairs,
    "BOXEDOSCILLATOR": boxed_oscillator,
    "BOXEDREACTOR": boxed_reactor,
    "DECAY": decay,
    "HEATER": heater,
    "OSCILLATOR": oscillator,
    "PARABOLA": parabola,
    "REACTOR": reactor,
}


@register("source", "models")
class Models:
    """Scalable models."""

    def names(self) -> list[str]:
        return list(_MODELS)

    def parameters(self, name: str) -> Params:
        return {key: item.default for key, item in inspect.signature(_MODELS[name]).parameters.items()}

    def check(self, name: str, params: Params) -> None:
        if params.get("N", 2) < 2:
            raise InputError(f"{name} parameter N must be at least 2", ("params", "N"))

    def load(self, name: str, params: Params) -> Problem:
        return _MODELS[name](**params)
