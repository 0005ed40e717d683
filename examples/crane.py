"""Move a crane's trolley by one metre so that its load ends at rest, in CasADi with multiple shooting."""

from typing import Any

import casadi

DURATION, GRAVITY, ROPE = 2.5, 9.81, 1.0


def build(intervals: int = 40) -> Any:
    """One acceleration for each interval, limited like the trolley's speed."""

    def rates(state: Any, push: Any) -> Any:
        _, speed, angle, spin = casadi.vertsplit(state)
        return casadi.vertcat(speed, push, spin, -(GRAVITY * casadi.sin(angle) + push * casadi.cos(angle)) / ROPE)

    opti, h = casadi.Opti(), DURATION / intervals
    states, pushes = opti.variable(4, intervals + 1), opti.variable(1, intervals)
    for k in range(intervals):
        midpoint = states[:, k] + h / 2 * rates(states[:, k], pushes[k])
        opti.subject_to(states[:, k + 1] == states[:, k] + h * rates(midpoint, pushes[k]))
    opti.subject_to(states[:, 0] == 0)
    opti.subject_to(states[:, -1] == [1, 0, 0, 0])
    opti.subject_to(opti.bounded(-1.15, pushes, 1.15))
    opti.subject_to(states[1, :] <= 0.55)
    opti.minimize(h * casadi.sumsqr(pushes))
    return opti
