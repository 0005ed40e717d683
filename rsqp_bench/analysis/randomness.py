"""Whether two runs show that a black box's noise is random."""

from itertools import chain

from rsqp_bench.analysis.families import problem_change
from rsqp_bench.records import Record

_LAST_BITS = 1e-13
"""Of a value: what another processor may change."""
_ROUNDING = 2e-15
"""Of a value: how far another processor may change the measure of its noise."""
_QUIET = 1e-14
"""Of a value: noise that is only rounding."""


def has_random_noise(old: Record, new: Record) -> bool:
    """Whether a black box gave other values at its start, beside it, or where its noise is measured."""
    if not (old["signature_noise"] and new["signature_noise"]) or problem_change(old, new):
        return False
    if any(map(_hides_its_noise, (old, new))):
        return True
    pairs = [zip(old[key] or (), new[key] or (), strict=False) for key in ("signature", "fingerprint")]
    if any(abs(a - b) > _LAST_BITS * abs(a) for a, b in chain(*pairs) if None not in (a, b)):
        return True
    noise = zip(old["signature_noise"], new["signature_noise"], old["signature"], strict=False)
    return any(abs(a - b) > _ROUNDING * abs(value) > 0 for a, b, value in noise if None not in (a, b, value))


def _hides_its_noise(run: Record) -> bool:
    """Whether the start is quiet and the solution is not. Nothing then shows that the noise is the same each time."""
    noise = zip(run["signature_noise"], run["signature"], strict=False)
    is_quiet = all(amount <= _QUIET * abs(value) for amount, value in noise if None not in (amount, value))
    return is_quiet and "noisy" in (run["caveats"] or ())
