"""Why a run stopped."""

from enum import StrEnum
from typing import Any


class Status(StrEnum):
    """The solver's reason for stopping. Whether the point is a solution is judged separately."""

    CONVERGED = "converged"
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    STALLED = "stalled"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    SINGULAR = "singular"
    EVALUATION_ERROR = "evaluation_error"
    ERROR = "error"
    CRASHED = "crashed"
    SKIPPED = "skipped"


BROKEN = frozenset({Status.ERROR, Status.CRASHED})
NOT_STARTED = frozenset({Status.ERROR, Status.SKIPPED})
"""A solver all of whose runs end like this has had no chance."""
PAST_A_LIMIT = "the point passes the test, but was reached past a limit"
"""The reason of a run that is not solved for that alone."""


class Stop(Exception):
    """Raised anywhere inside a solver to end the run: at `x`, or else at its latest iterate."""

    def __init__(self, status: Status, message: str, x: Any = None) -> None:
        """`status` and `message` become those of the result. `x` is in the problem's own variables."""
        super().__init__(message)
        self.status = status
        self.message = message
        self.x = x
