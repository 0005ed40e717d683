"""Errors that a user can mend, and the wording they share."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from difflib import get_close_matches

Where = tuple[str | int, ...]
_NEAR = 0.6
"""Below this similarity, a suggestion misleads more often than it helps."""


class InputError(ValueError):
    """Something the user supplied is wrong; the message says what and how to mend it.

    `where` is the path of keys to the offending value, from which a reader of files finds the line.
    """

    def __init__(self, message: str, where: Where = ()) -> None:
        super().__init__(message)
        self.where = where


class IncompatibleError(InputError):
    """Components that are each valid cannot work together."""


class LocatedError(InputError):
    """An input error whose message already names its file and line."""


class Unsuitable(Exception):
    """A solver declines a problem; the run is recorded as skipped, with this reason."""


def unknown(
    kind: str, name: object, known: Iterable[str], where: Where = (), synonyms: Mapping[str, str] | None = None
) -> InputError:
    """The error for a name that is not among `known`, pointing to the nearest one if any is near."""
    by_lower = {candidate.lower(): candidate for candidate in known}
    message = f"unknown {kind} {name!r}"
    wanted = str(name).lower()[:100]
    if not by_lower:
        return InputError(f"{message}; there are none to choose from", where)
    nearest = get_close_matches((synonyms or {}).get(wanted, wanted), by_lower, n=1, cutoff=_NEAR)
    nearest = nearest or [candidate for candidate in by_lower if wanted in candidate]
    if nearest:
        message += f"; the nearest is {by_lower[nearest[0]]!r}"
    if len(by_lower) <= 16 and len(by_lower) > bool(nearest):
        message += f" (choose from {', '.join(sorted(by_lower.values()))})"
    return InputError(message, where)


def missing_extra(what: str, extra: str) -> InputError:
    """The error for an optional dependency that is not installed."""
    return InputError(
        f'{what} needs the extra "{extra}": run pip install ".[{extra}]" in the source folder, '
        f'or pip install "rsqp-bench[{extra}]" where rsqp-bench is already installed'
    )


@contextmanager
def inside(*keys: str | int) -> Iterator[None]:
    """Place any input error raised in the block under `keys`."""
    try:
        yield
    except InputError as error:
        error.where = (*keys, *error.where)
        raise
