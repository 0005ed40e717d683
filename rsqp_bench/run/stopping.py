"""When to ask the judge, and how much work to allow it."""

from typing import NamedTuple

from rsqp_bench.arrays import equal
from rsqp_bench.judging import settings
from rsqp_bench.judging.evidence import Evidence
from rsqp_bench.judging.reference import Reference
from rsqp_bench.judging.verdict import Finding, examine

_FIT_INTERVAL, _STEPS_FROM_A_HINT = 3, 1


class History(NamedTuple):
    """What earlier questions have left. It saves work and is reported, and no solver sees it."""

    latest: Finding | None = None
    next_fit: int = 0
    """The iteration from which the judge may again try to improve a solver's multipliers."""
    refused_at: int | None = None
    """The first iteration at which conditions 1 to 3 held, and 4 or 5 did not."""


class Stopping:
    """Puts a run's points to the judge."""

    def __init__(self, reference: Reference) -> None:
        self.reference, self.history = reference, History()

    def ask(self, point: Evidence, iteration: int, *, is_fitted: bool = False) -> Finding:
        """A solver's own multipliers improve as it goes on, so the judge only now and then tries to improve them."""
        steps, (latest, next_fit, refused_at) = settings.FIT_STEPS, self.history
        if latest is not None and latest.passes and latest.is_about(point):
            return latest
        if point.given is not None and not is_fitted:
            steps = _STEPS_FROM_A_HINT if iteration >= next_fit else 0
            next_fit = iteration + max(_FIT_INTERVAL, iteration // 10) if steps else next_fit
        finding = examine(self.reference, point, steps, is_fitted=is_fitted)
        if refused_at is None and finding.fault and finding.fault.condition > 3:
            refused_at = iteration
        self.history = History(finding, next_fit, refused_at)
        return finding

    def conclude(self, point: Evidence) -> Finding:
        """The finding at the final point. Multipliers that were found there before serve as a first guess."""
        latest = self.history.latest
        if latest is not None and latest.passes and latest.is_about(point):
            return latest
        if latest is not None and equal(latest.point.x, point.x):
            point = point.with_multipliers(latest.point.given)
        return examine(self.reference, point)
