"""Names to problems: the protocol of a problem source, and loading through one."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any, Protocol

from rsqp_bench.errors import InputError, inside, unknown
from rsqp_bench.files.documents import as_number
from rsqp_bench.problems.problem import Problem
from rsqp_bench.registry import lookup, registered

Params = Mapping[str, Any]
"""A problem's parameters by name, such as its size N."""
DEFAULT_SOURCE = "s2mpj"
LATER_SOURCES = ("fits", "simulators")
"""Each is also a set. Like the models below, they came after the first release."""
_LATER_MODELS = ("decay", "oscillator", "boxedreactor", "boxedoscillator", "bilinearpairs")
"""Being later, they yield to a plugin's problem of the same name."""


class Source(Protocol):
    """A collection of problems. Register one with `@register("source", name)`.

    It may also define `check(name, params)`, which raises `InputError` for an instance that it would
    refuse, so that a study fails before anything is solved.
    """

    def names(self) -> list[str]:
        """Every problem, in the source's own spelling."""

    def parameters(self, name: str) -> Params:
        """The parameters of one problem, with their defaults."""

    def load(self, name: str, params: Params) -> Problem:
        """Build an instance; `params` holds only the parameters that the user gave."""


def load_problem(name: str, params: Params | None = None, source: str | None = None) -> Problem:
    """Load a problem by name, in any letter case. The name may carry parameters, as in `DTOC3[N=500]`.

    Without `source`, the name is looked for among CUTEst's (through S2MPJ) and the built-in models.
    A name that ends in .nl is the path of such a file.
    """
    if source is None and name.lower().endswith(".nl"):
        return Problem.from_nl(name, **(params or {}))
    source, name, params = identify(name, params or {}, source)
    problem: Problem = lookup("source", source)().load(name, params)
    return replace(problem, name=instance_name(name, params))


def identify(name: str, params: Params, source: str | None) -> tuple[str, str, dict[str, Any]]:
    """Check a request without building it, and give its source, name and parameters in one spelling."""
    if (sized := re.fullmatch(r"(.+)\[(.+=.+)\]", name)) and not _is_listed(name, source):
        name = sized[1]
        params = {**dict(pair.partition("=")[::2] for pair in sized[2].split(",")), **params}
    with inside("source"):
        candidates = [source] if source else searched_sources()
        collections = {candidate: lookup("source", candidate)() for candidate in candidates}
    if "models" in collections and _folded(name) in _LATER_MODELS:
        collections["models"] = collections.pop("models")
    seen: list[str] = []
    for found, collection in collections.items():
        names = collection.names()
        if (spelled := spelling(name, names)) is not None:
            with inside("params"):
                checked = _checked_params(spelled, params, collection.parameters(spelled))
            if hasattr(collection, "check"):
                collection.check(spelled, checked)
            return found, spelled, checked
        seen += names
    raise unknown("problem", name, seen, ("name",))


def _is_listed(name: str, source: str | None) -> bool:
    """A plugin's own name may look like one with parameters."""
    known = registered("source")
    return any(name in known[each]().names() for each in ([source] if source else searched_sources()) if each in known)


def instance_name(name: str, params: Params) -> str:
    """A name such as ORTHREGD[NPTS=50]."""
    listed = ",".join(f"{key}={value}" for key, value in sorted(params.items()))
    return f"{name}[{listed}]" if params else name


def spelling(name: str, names: list[str]) -> str | None:
    """The entry of `names` that `name` means, if any.

    S2MPJ writes a hyphen as m and puts n before a leading digit; either spelling finds the other.
    """
    if name in names:
        return name
    wanted = _folded(name)
    return next((candidate for candidate in names if _folded(candidate) == wanted), None)


def _folded(name: str) -> str:
    folded = name.lower().replace("-", "m")
    return f"n{folded}" if folded[:1].isdigit() else folded


def searched_sources() -> list[str]:
    """Where a name is looked for when no source is given, in order."""
    # pycutest holds the same names as S2MPJ and needs Fortran, so it is used only when asked for.
    others = [name for name in registered("source") if name not in (DEFAULT_SOURCE, "pycutest")]
    return [DEFAULT_SOURCE, *sorted(others, key=lambda name: name in LATER_SOURCES)]


def _checked_params(problem: str, params: Params, defaults: Params) -> dict[str, Any]:
    keys = {key.lower(): key for key in defaults}
    checked: dict[str, Any] = {}
    for given, value in params.items():
        key = given if given in defaults else keys.get(str(given).lower())
        if key is None:
            raise unknown(f"{problem} parameter", given, defaults, (given,))
        if key in checked:
            raise InputError(f"the parameter {key} is given twice", (given,))
        kind = type(defaults[key])
        if kind in (int, float):
            if isinstance(value, str) and (number := as_number(value.strip())) is not None:
                value = number
            is_number = isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
            if not is_number or (kind is int and value != int(value)):
                needed = "an integer" if kind is int else "a number"
                raise InputError(f"{problem} parameter {key} must be {needed}, not {value!r}", (given,))
            if kind is int and value < 0 <= defaults[key]:
                raise InputError(f"{problem} parameter {key} must not be negative", (given,))
            value = kind(value)
        checked[key] = value
    return checked
