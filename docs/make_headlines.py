"""Writes the README's table of figures from the published results."""

import csv
import re
from pathlib import Path

from rsqp_bench.analysis.significance import LEVEL

ROOT = Path(__file__).parents[1]
PUBLISHED = ROOT / "results/published"
TABLE = re.compile(r"(?<=<!-- made by docs/make_headlines.py -->\n)(?:\|.*\n)*")
HEADING = "| Problems | Ours | Rival | We solve | It solves | Our cost over its cost | Is either difference clear? |"

LEFT_ASIDE = "models that no tuning saw"
RACES = [
    ("left-aside", LEFT_ASIDE, "full-space-newton"),
    ("left-aside", LEFT_ASIDE, "reversed-newton"),
    ("left-aside", LEFT_ASIDE, "reversed-robust"),
    ("collection", "models from Uno's collection", "full-space-newton"),
]
STUDIES = [
    ("peers", "small, with equalities", "reversed-robust", "ipopt", "derivatives"),
    ("large", "with 10,000 variables and few free directions", "reversed-robust", "ipopt", "time"),
    ("simulators", "runs on simulators", "reversed-tailored", "nested", "linearizations"),
    ("black-boxes", "black boxes", "reversed-robust", "cobyqa", "simulations"),
]


def race(name: str, kind: str, ours: str) -> list[str]:
    """From the last table that benchmarks/models.py printed."""
    lines = (PUBLISHED / f"outside-models/{name}.md").read_text(encoding="utf-8").splitlines()
    rows = [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines]
    _, hessian, count, solved, theirs, ratio = next(row for row in rows if row[:1] == [ours])
    rival = "IPOPT, exact" if hessian == "exact" else "IPOPT, L-BFGS"
    return [f"{count} {kind}", f"`{ours}`", rival, solved, theirs, f"{float(ratio):.2f} in time", "Not tested"]


def study(name: str, kind: str, ours: str, rival: str, cost: str) -> list[str]:
    solvers, pairs = (
        list(csv.DictReader((PUBLISHED / name / f"{table}.csv").read_text(encoding="utf-8").splitlines()))
        for table in ("solvers", "pairs")
    )
    solved = {row["solver"]: row["solved"] for row in solvers}
    pair = next(row for row in pairs if {row["first"], row["second"]} == {ours, rival})
    ratio = float(pair["ratio"]) ** (1 if pair["first"] == ours else -1)
    clear = [what for what in ("solved", "cost") if float(pair[f"p ({what})"]) < LEVEL]
    verdict = "Both" if clear[1:] else f"In {clear[0].replace('solved', 'cases solved')}" if clear else "No"
    count = re.search(r"Solved is out of (\d+)", (PUBLISHED / name / "summary.md").read_text(encoding="utf-8"))[1]
    return [
        f"{count} {kind}",
        f"`{ours}`",
        f"`{rival}`",
        solved[ours],
        solved[rival],
        f"{ratio:.2f} in {cost}",
        verdict,
    ]


def readme() -> str:
    """The README with its table made anew."""
    rows = [f"| {' | '.join(row)} |" for row in [*(race(*each) for each in RACES), *(study(*each) for each in STUDIES)]]
    table = "\n".join([HEADING, "|---|---|---|--:|--:|---|---|", *rows, ""])
    return TABLE.sub(lambda _: table, (ROOT / "README.md").read_text(encoding="utf-8"))


if __name__ == "__main__":
    (ROOT / "README.md").write_text(readme(), encoding="utf-8")
