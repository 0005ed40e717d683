"""What a report says about the search that led to it."""

import json
from collections.abc import Mapping
from typing import Any

from rsqp_bench.analysis.paired import Tests
from rsqp_bench.report.advice import NAMES, listed
from rsqp_bench.report.formats import Table


def verdict(tuning: Mapping[str, Any], tests: Tests) -> list[str]:
    """Whether the gain carries over. The results hold the starting variant and then the winner."""
    start = tuning["start"]
    unit = tuning["unit"]
    results = tests.results
    scores = {name: score for name, score, _ in tuning["trials"]}
    searched = f"{len(scores) - 1} trial{'s' * (len(scores) != 2)} on {len(tuning['searched'])} {unit}"
    aside = f"The {unit} kept aside: {listed(list(map(str, tuning['held_out'])), 12)}."
    if tuning["winner"] == start:
        return [f"There is no gain: {searched} found nothing better than {start}, so tuned.yaml repeats it.", aside]
    found = tests.compare([(1, 0)])
    solved = results.solved.sum(axis=1)
    if found.reliability > 0 or (found.economy > 0 and solved[1] >= solved[0]):
        headline = "The gain carries over: use tuned.yaml."
    elif found.economy > 0 and not found.reliability:
        headline = "The gain carries over only in part: the tuned variant is clearly cheaper, but solved fewer."
    elif tests.has_power:
        headline = f"The gain does not carry over: keep {start}."
    else:
        headline = f"Too few cases were kept aside to show that the gain carries over: keep {start}, or add starts."
    cost = f", with {found.ratio:.3g} times its {NAMES[tests.metric]}" if found.units else ""
    cost += f" (95% interval {found.low:.3g} to {found.high:.3g})" if found.units > 1 else ""
    return [
        f"{headline} On the {len(tuning['held_out'])} {unit} that the search never saw, it solved {solved[1]} of "
        f"{len(results.cases)} to {start}'s {solved[0]}{cost}. "
        f"In {searched}, it scored {scores[tuning['winner']]:.3g}.",
        aside,
    ]


def trial_table(tuning: Mapping[str, Any]) -> Table:
    """The best first."""
    rows = [[name, score, json.dumps(changes).replace('"', "")] for name, score, changes in tuning["trials"]]
    note = (
        "On the searched cases, so the best scores are optimistic. A score is the geometric mean of the cost over the "
        "starting variant's; a case that only one of the two solved counts as a factor of 100."
    )
    return Table("trials", "Trials", ["trial", "score", "changes"], sorted(rows, key=lambda row: row[1]), note)
