"""What is behind a peer, as the manifest records it."""

from typing import NamedTuple


class Installation(NamedTuple):
    """What cannot be found out is None."""

    name: str
    """What the solver calls itself."""
    version: str | None
    linear_solver: str | None = None
    blas: str | None = None
    package: str | None = None
    """The Python package that it came in."""
