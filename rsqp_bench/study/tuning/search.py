"""The search: Optuna proposes variants, and the ordinary runner performs and stores their runs.

Nothing of Optuna's is stored. Its proposals depend only on the seed and on the scores so far, so a search that
is run again makes the same ones, finds their runs stored, and goes on where it stopped.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import fmean
from typing import Any

import yaml

from rsqp_bench.analysis.results import Results
from rsqp_bench.errors import IncompatibleError, InputError, inside, missing_extra
from rsqp_bench.records import DEFAULT_METRIC, Record, as_cases, default_metric
from rsqp_bench.solvers.cookbook import Cookbook
from rsqp_bench.solvers.recipes import Recipe
from rsqp_bench.status import Status
from rsqp_bench.study.config import Tune
from rsqp_bench.study.lineup import Lineup, study_cookbook
from rsqp_bench.study.plan import Plan, Setup
from rsqp_bench.study.tuning.space import Space
from rsqp_bench.study.tuning.split import Split

TUNED = "tuned"
_BATCH = 4
"""Trials proposed at once. It is fixed, so that the result does not depend on the number of jobs."""
_FAILURE = 100.0
"""A case that only one of two variants solves counts as this ratio of costs, and no ratio counts as more."""
_DRAWS = 20
"""A search ends early after so many draws for each trial, which happens when the space is used up."""
_FEWEST_RANDOM = 4

Perform = Callable[[Plan], list[Record]]
"""Gives the runs of a plan in its order, performing those that are not stored."""


@dataclass(frozen=True)
class Found:
    """The winner as a variant file, and the plan that compares it with its start on the cases kept aside."""

    variant_file: str
    check: Plan


class Search:
    """Everything that can be checked is checked on construction, before any run."""

    def __init__(self, setup: Setup, folder: Path) -> None:
        """`folder` is the study file's."""
        try:
            import optuna
        except ImportError as error:
            raise missing_extra("tune", "tune") from error
        self._optuna = optuna
        self._setup = setup
        self._settings = setup.study.tune or Tune()
        self._metric = setup.study.metric or DEFAULT_METRIC
        if len(setup.study.tolerances) > 1:
            with setup.document.locating():
                raise InputError("a search needs a single tolerance", ("tolerance",))
        with setup.document.locating(), inside("tune"):
            self._cookbook = study_cookbook(setup.study.solvers or [], folder)
            with inside("extends"):
                start = self._cookbook.resolve(self._settings.extends)
            self._start = replace(start, name=f"{start.name}-before") if start.name == TUNED else start
            self._space = Space(self._start, self._settings.space)

    def run(self, perform: Perform, on_progress: Callable[[int, int], None]) -> Found:
        """`on_progress` counts trials."""
        setup = self._setup
        settings = self._settings
        start = self._start
        on_progress(0, settings.trials)
        survey = setup.plan(_lineup([start]), lambda task: task.start == 0)
        records = perform(survey)
        self._metric = setup.study.metric or default_metric(records)  # The problems show whether they are black boxes.
        with setup.document.locating():
            if all(record["status"] == Status.SKIPPED for record in records):
                hint = "for simulators, set `extends: reversed-tailored`"
                raise InputError(f"{start.name} skips every problem: {records[0]['message']}; {hint}", ("tune",))
            split = Split.of(survey.tasks, records, setup.study.starts.count, settings)

        def scores(recipes: Sequence[Recipe]) -> dict[str, float]:
            plan = setup.plan(_lineup(recipes), lambda task: split.unit_of(task) in split.searched)
            runs = perform(plan)
            on_progress(len(recipes) - 1, settings.trials)
            return self._scores(runs, [split.unit_of(task) for task in plan.tasks])

        recipes, scored = self._explore(scores)
        on_progress(settings.trials, settings.trials)
        best = min(recipes, key=lambda recipe: scored[recipe.name])
        check = setup.plan(
            _lineup([start, replace(best, name=TUNED)]), lambda task: split.unit_of(task) in split.held_out
        )
        check.manifest["tuning"] = {
            "start": start.name,
            "winner": best.name,
            **{key: getattr(split, key) for key in ("unit", "searched", "held_out")},
            "trials": [[each.name, math.exp(scored[each.name]), _changes(start, each)] for each in recipes],
        }
        return Found(self._variant_file(best), check)

    def _explore(self, scores: Callable[[Sequence[Recipe]], dict[str, float]]) -> tuple[list[Recipe], dict[str, float]]:
        optuna = self._optuna
        trials = self._settings.trials
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        random = min(max(trials // 5, _FEWEST_RANDOM), 10)
        study = optuna.create_study(
            sampler=optuna.samplers.TPESampler(seed=self._settings.seed, n_startup_trials=random)
        )
        study.enqueue_trial(self._space.start_parameters())
        known = {repr(self._start.settings()): self._start}
        scored = {self._start.name: 0.0}
        draws = 0
        while len(known) <= trials and draws < _DRAWS * trials:
            batch = []
            goal = min(len(known) + _BATCH, trials + 1)
            while len(known) < goal and draws < _DRAWS * trials:
                trial = study.ask()
                draws = draws + 1
                try:
                    recipe = self._cookbook.resolve(Recipe(f"trial-{len(known)}", self._space.draw(trial)))
                except IncompatibleError:
                    study.tell(trial, math.log(_FAILURE))
                    continue
                batch.append((trial, known.setdefault(repr(recipe.settings()), recipe).name))
            scored = scores(list(known.values()))
            for trial, name in batch:
                study.tell(trial, scored[name])
        if len(known) == 1:
            raise InputError(f"the space holds no variant that can run, other than {self._start.name} itself")
        return list(known.values()), scored

    def _scores(self, runs: Sequence[Record], units: Sequence[str | int]) -> dict[str, float]:
        """The mean over units of log(cost / the starting variant's cost)."""
        study = self._setup.study
        limit = math.log(_FAILURE)
        results = Results.of(runs, [self._start.name], derivative_weight=study.derivative_weight)
        unit_of = {(run["problem"], run["start"]): unit for run, unit in zip(as_cases(runs), units, strict=True)}
        costs = results.costs(self._metric).tolist()
        scores = {}
        for row, (solver, own) in enumerate(zip(results.solvers, costs, strict=True)):
            logs = defaultdict(list)
            # Each trial is set beside the start alone, so that its score does not change with later trials.
            left_out = study.same_minimum & results.minima_differ(row, 0)
            for case, cost, reference, is_left_out in zip(results.cases, own, costs[0], left_out, strict=True):
                change = 0.0 if cost == reference or is_left_out else math.log(cost) - math.log(reference)
                logs[unit_of[case]].append(limit if math.isnan(change) else min(max(change, -limit), limit))
            scores[solver] = fmean(map(fmean, logs.values()))
        return scores

    def _variant_file(self, best: Recipe) -> str:
        """It must mean the same anywhere, so it extends its start only if that is one of ours."""
        start = self._start
        plain = Cookbook()
        is_ours = start.name in plain.names() and plain.resolve(start.name).settings() == start.settings()
        body = {"extends": start.name, **_changes(start, best)} if is_ours else best.settings()
        about = f"{start.name}, tuned for {self._metric} on the study {self._setup.name}."
        plugins = "".join(f"# The study loaded the plugin {script.path.name}.\n" for script in self._setup.plugins)
        content = {"name": TUNED, "description": about, **body}
        return plugins + yaml.safe_dump(
            content,
            sort_keys=False,
            default_flow_style=None if len(content) > 3 else False,
            allow_unicode=True,
            width=120,
        )


def _lineup(recipes: Sequence[Recipe]) -> Lineup:
    return Lineup({recipe.name: recipe for recipe in recipes})


def _changes(start: Recipe, other: Recipe) -> dict[str, Mapping[str, Any]]:
    """As a variant that extends `start` would write them."""
    changes: dict[str, Mapping[str, Any]] = {}
    for (slot, before), after in zip(start.settings().items(), other.settings().values(), strict=True):
        if after != before:
            is_same = after["use"] == before["use"]
            changes[slot] = {key: value for key, value in after.items() if not is_same or value != before[key]}
    return changes
