"""Whether a model is smooth in its parameters, at a solution."""

from typing import Any

import numpy as np

from rsqp_bench.arrays import Matrix, Vector, generic_vector
from rsqp_bench.judging.evidence import Evidence

PARAMETER_STEP = 1e-6
"""Of each parameter: the step that shows how the limits move with it."""
LEAST_PARAMETER = 1e-2
"""A smaller parameter also gets the step of one this large, for the limits in which its own is lost."""
_JUMP = 1e-3
"""Of a slope: a change over that step which may be a kink."""
_SHORTER = 1e-3
"""Of that step: the one over which a kink still shows its whole jump."""
_SMOOTH = 10.0
"""Times what the slopes predict over a move: the most that a smooth model changes."""


def has_jump(point: Evidence, slopes: Matrix) -> bool:
    """Whether ∇L or c changes far more than its slopes by the parameters say, however little those move."""
    parameters = point.problem.parameters
    assert parameters is not None
    move = _SHORTER * _small_move(parameters.values)

    def conditions(p: Vector) -> Vector:
        g, jacobian = parameters.model.derivatives(p, point.x)
        return np.append(g + point.multipliers @ jacobian, parameters.model.values(p, point.x)[1])

    changes = np.abs(conditions(parameters.values + move) - conditions(parameters.values - move))
    terms = np.append(np.abs(point.g), point.operator.terms(np.abs(point.x)))
    sizes = np.abs(parameters.values) + _SMOOTH * np.abs(move) / _JUMP
    return bool(np.any(changes > _JUMP * (np.abs(slopes) @ sizes + terms + 1.0)))


def has_kink(point: Evidence) -> Any:
    """A mask of the parameters by which a slope jumps. The change across a jump does not shrink with the step."""
    parameters = point.problem.parameters
    assert parameters is not None
    p = parameters.values
    move = _small_move(p)

    def jumps(share: float) -> Vector:
        above, below = (
            parameters.model.by_parameters(p + side * share * move, point.x, point.multipliers) for side in (1, -1)
        )
        changes = np.abs(above - below)
        return np.asarray((changes * (changes > _JUMP * (np.abs(above) + np.abs(below)))).max(axis=0))

    wide = jumps(1.0)
    is_kinked = wide > 0
    if is_kinked.any():
        is_kinked &= jumps(_SHORTER) > wide / 2
    return is_kinked


def _small_move(p: Vector) -> Vector:
    return np.asarray(PARAMETER_STEP * np.where(p == 0, LEAST_PARAMETER, np.abs(p)) * generic_vector(p.size))
