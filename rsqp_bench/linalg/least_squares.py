"""Levenberg–Marquardt steps: the best reduction of ‖c + Jv‖₂ within a given length."""

import numpy as np

from rsqp_bench.arrays import Sparse, Vector, largest, norm2
from rsqp_bench.linalg.layout import Layout
from rsqp_bench.linalg.scaling import is_small


def bounded_step(jacobian: Sparse, c: Vector, radius: float) -> tuple[Vector, int]:
    """v = −Jᵀ(JJᵀ + δI)⁻¹c, for a δ that makes ‖v‖₂ about `radius` at most; and the factorizations used."""
    size = largest(jacobian.data)
    if size == 0 or not c.any():
        return np.zeros(jacobian.shape[1]), 0
    jacobian = jacobian / size
    c = c / size
    if is_small(jacobian):
        return _by_svd(jacobian, c, radius), 1
    return _by_normal_equations(jacobian, c, radius)


def _by_svd(jacobian: Sparse, c: Vector, radius: float) -> Vector:
    left, singular, right = np.linalg.svd(jacobian.toarray(), full_matrices=False)
    singular[singular < 1e-14] = 0.0
    weighted = singular * (c @ left)
    shift = 1e-30
    for _ in range(30):
        step = weighted / (singular**2 + shift)
        length = norm2(step)
        if not length > 1.1 * radius:
            break
        shift += _newton_increment(length, step @ (step / (singular**2 + shift)), radius)
    v: Vector = -step @ right
    return v


def _by_normal_equations(jacobian: Sparse, c: Vector, radius: float) -> tuple[Vector, int]:
    layout = Layout(jacobian)
    transposed = jacobian.T
    shift = 1e-13
    factorizations = 0
    while True:
        factorizations += 1
        try:
            solve = layout.normal(jacobian.data, shift)
        except np.linalg.LinAlgError:
            if shift > 1:
                raise
            shift *= 1e3  # Rounding in JJᵀ has outweighed it.
            continue
        dual = solve(c)
        step: Vector = -(transposed @ dual)
        length = norm2(step)
        if not length > 2 * radius or factorizations >= 6:
            return step * min(1.0, radius / length) if length else step, factorizations
        shift += _newton_increment(length, -step @ (transposed @ solve(dual)), radius)


def _newton_increment(length: float, curvature: float, radius: float) -> float:
    """Newton's method on 1/‖v(δ)‖ = 1/radius, which is nearly linear in δ."""
    return max(length * length / curvature, 0.0) * (length - radius) / radius
