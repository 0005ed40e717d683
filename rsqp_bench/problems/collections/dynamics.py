"""Scalable models of two common tasks: a fit that starts at its data, and optimal control."""

from dataclasses import replace

import numpy as np

from rsqp_bench.arrays import Sparse, Vector
from rsqp_bench.problems.box import Box
from rsqp_bench.problems.pattern import Pattern
from rsqp_bench.problems.problem import Problem
from rsqp_bench.problems.second_derivatives import from_entries


def decay(N: int = 500) -> Problem:
    """Fit y′ = −ky² and y(0) to measurements, on N implicit Euler steps; n = N + 2 and x = (y₀, …, y_N, k).

    The states start at the data, so f, g and λ all start at 0.
    """
    times = np.linspace(0, 3, N + 1)
    steps = np.arange(N)
    h = 3 / N
    measured = 2 / (1 + 3 * times) + 0.04 * np.sin(37 * times)
    pattern = Pattern(np.tile(steps, 3), np.concatenate([steps, steps + 1, np.full(N, N + 1)]), (N, N + 2))

    def values(x: Vector) -> tuple[float, Vector]:
        misfit = x[:-1] - measured
        return float(misfit @ misfit) / 2, np.diff(x[:-1]) + h * x[-1] * x[1:-1] ** 2

    def derivatives(x: Vector) -> tuple[Vector, Sparse]:
        y = x[1:-1]
        k = x[-1]
        partials = np.concatenate([np.full(N, -1.0), 1 + 2 * h * k * y, h * y * y])
        return np.append(x[:-1] - measured, 0.0), pattern.filled(partials)

    def second_derivatives(x: Vector, multipliers: Vector, weight: float) -> list[Vector]:
        return [np.full(N + 1, weight), 2 * h * x[-1] * multipliers, 2 * h * x[1:-1] * multipliers]

    places = [(np.arange(N + 1), np.arange(N + 1)), (steps + 1, steps + 1), (steps + 1, np.full(N, N + 1))]
    problem = Problem("DECAY", np.append(measured, 1.0), N, values, derivatives, False)
    return problem.with_hessian(from_entries(places, N + 2, second_derivatives))


def oscillator(N: int = 100) -> Problem:
    """Steer Van der Pol's oscillator to rest, with one control for each of N implicit Euler steps; n = 3N.

    p′ = q and q′ = (1 − p²)q − p + u, from p = 1, q = 0, for five units of time, minimising ½Σ(p² + q² + u²).
    x = (p₁, q₁, u₁, …, p_N, q_N, u_N).
    """
    h = 5 / N
    row = 2 * np.arange(N)
    p = 3 * np.arange(N)
    entries = [
        (row, p), (row[1:], p[:-1]), (row, p + 1),
        (row + 1, p), (row + 1, p + 1), (row[1:] + 1, p[:-1] + 1), (row + 1, p + 2),
    ]  # fmt: skip
    rows, columns = map(np.concatenate, zip(*entries, strict=True))
    pattern = Pattern(rows, columns, (2 * N, 3 * N))
    ones = np.ones(N)

    def values(x: Vector) -> tuple[float, Vector]:
        p, q, u = x.reshape(N, 3).T
        gaps = np.diff(p, prepend=1.0) - h * q, np.diff(q, prepend=0.0) - h * ((1 - p * p) * q - p + u)
        return float(x @ x) / 2, np.column_stack(gaps).ravel()

    def derivatives(x: Vector) -> tuple[Vector, Sparse]:
        p, q, _ = x.reshape(N, 3).T
        partials = [ones, -ones[1:], -h * ones, h * (2 * p * q + 1), 1 - h * (1 - p * p), -ones[1:], -h * ones]
        return x.copy(), pattern.filled(np.concatenate(partials))

    def second_derivatives(x: Vector, multipliers: Vector, weight: float) -> list[Vector]:
        p, q, _ = x.reshape(N, 3).T
        return [np.full(3 * N, weight), 2 * h * q * multipliers[1::2], 2 * h * p * multipliers[1::2]]

    hessian = from_entries([(np.arange(3 * N), np.arange(3 * N)), (p, p), (p, p + 1)], 3 * N, second_derivatives)
    return Problem("OSCILLATOR", np.zeros(3 * N), 2 * N, values, derivatives, False).with_hessian(hessian)


def boxed_oscillator(N: int = 100) -> Problem:
    """`oscillator` with −0.3 ≤ u ≤ 0.8 and q ≥ −0.4. Each holds with equality over an arc."""
    return replace(oscillator(N), bounds=Box(np.tile([-np.inf, -0.4, -0.3], N), np.tile([np.inf, np.inf, 0.8], N)))
