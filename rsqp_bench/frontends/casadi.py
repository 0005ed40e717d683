"""The entry to `NlpSolver`, which must not import CasADi until it is called."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from rsqp_bench.errors import missing_extra

if TYPE_CHECKING:
    from rsqp_bench.frontends.nlpsol import NlpSolver


def nlpsol(
    name: str, solver: str | Mapping[str, Any], nlp: Any, options: Mapping[str, Any] | None = None
) -> "NlpSolver":
    """A solver that is called like that of CasADi's `nlpsol`, and starts warm by itself. Needs the extra `models`.

    `nlp` is a dict of `x`, `f`, `g` and `p`, or an `Opti`. `options` are those of `rsqp`, IPOPT's and CasADi's.
    """
    try:
        from rsqp_bench.frontends.nlpsol import NlpSolver
    except ImportError as error:
        raise missing_extra("nlpsol", "models") from error
    return NlpSolver(name, solver, nlp, options or {})
