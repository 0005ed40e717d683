"""What a worker does with a task: load, solve, judge and describe."""

import gc
import pickle
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import cloudpickle
import numpy as np

from rsqp_bench.arrays import Vector
from rsqp_bench.errors import Unsuitable
from rsqp_bench.problems.parameters import as_first_opti
from rsqp_bench.problems.problem import Problem
from rsqp_bench.problems.statement import UNNAMED
from rsqp_bench.records import BLANK, TIMES, to_line
from rsqp_bench.run.run import Run
from rsqp_bench.run.start import Start
from rsqp_bench.run.trace import TRACE_COLUMNS
from rsqp_bench.solvers.rates import rates
from rsqp_bench.solvers.recipes import Recipe
from rsqp_bench.solvers.solve import Result, execute
from rsqp_bench.status import Status
from rsqp_bench.study import provenance, signatures
from rsqp_bench.study.loops import NextStep, following
from rsqp_bench.study.pauses import Pauses
from rsqp_bench.study.scripts import describe
from rsqp_bench.study.task import Finished, Task, chain_of
from rsqp_bench.study.watch import Watch

_SHORT = 1.0
"""Runs that take fewer seconds than this are the ones that `repeats` times again."""
_STORED_LOG = 4000
"""So many characters from the end of a program's log are stored."""


class Performer:
    """Performs tasks in turn, and tells its supervisor of each stage.

    It keeps the last problem, unless that calls a user's functions: they may have state, so each run builds its own.
    The steps of a sequence share theirs.
    """

    def __init__(self, tell: Callable[[str, Any], None], pauses: Pauses) -> None:
        self._tell = tell
        self._pauses = pauses
        self._watch: Watch | None = None
        self._loaded: tuple[str, Problem, dict[str, Any]] | None = None
        self._original: tuple[str, Problem] | None = None
        self._starts: dict[bytes, Start] = {}
        self._first_of_loop: dict[str, Any] = {}

    def perform(self, task: Task) -> Finished:
        """Any exception, a plugin's `sys.exit` included, becomes the run's record."""
        facts: dict[str, Any] = {}
        try:
            self._tell("loading", facts)
            if task.package_digest != provenance.package_digest():
                raise RuntimeError("this worker's copy of rsqp-bench differs from the one that planned the study")
            # Any plugin may import what a later run uses, and Python reads a module only once.
            if self._watch is None and (task.is_watched or task.plugins):
                self._watch = Watch(lambda *pair: self._tell("uses", pair))
            for plugin in task.plugins:
                plugin.load()
            recipe = pickle.loads(task.recipe)
            original = task.at_step(self._load_original(task))
            problem, facts = self._restate(task, original)
            x0 = task.starting_point(original)
            facts = facts | {"signature": [*facts["signature"], signatures.of_run(problem, original, x0)]}
            if task.instance.plant is not None:
                # Later steps depend on the solver, so it is the first that says whether two loops are the same.
                self._first_of_loop = facts if task.step == 0 else self._first_of_loop
                facts = self._first_of_loop
            if recipe.needs_hessian and problem.has_hessian:
                with suppress(Unsuitable):  # The run will report it.
                    problem.hessian_function()

            result = self._solve(task, recipe, problem, x0, facts)
            if result.seconds < _SHORT and result.status is not Status.TIME_LIMIT:
                again = [self._solve(task, recipe, problem, x0, facts) for _ in range(1, task.repeats)]
                # Noise only ever adds time, so the least is the best estimate.
                least = {key: min(getattr(each, key) for each in (result, *again)) for key in TIMES}
                result = replace(result, **least)
            if result.status not in (Status.TIME_LIMIT, Status.SKIPPED):  # The model has shown that it can be moved.
                facts.setdefault("fingerprint", signatures.fingerprint(problem))
            goes_on = task.step is not None and result.status is not Status.SKIPPED
            then = following(task, problem, result) if goes_on else NextStep(None)
        except Unsuitable as reason:
            return Finished(task.record(**facts, status=Status.SKIPPED, message=str(reason)))
        except BaseException as error:
            self._loaded = self._original = None  # A model that raised may be left in any state.
            status = Status.CRASHED if isinstance(error, MemoryError) else Status.ERROR
            return Finished(task.record(**facts, status=status, message=describe(error)))

        measured = {key: value for key, value in vars(result).items() if key in BLANK}
        measured |= {key: as_first_opti(measured[key]) for key in ("message", "reason")}
        rows = [row.columns() for row in result.trace]
        names = dict.fromkeys([*TRACE_COLUMNS, *(name for row in result.trace for name in row.notes)])
        trace = {name: [row.get(name) for row in rows] for name in names}
        log = {"log": result.log[-_STORED_LOG:]} if result.log else {}
        return Finished(
            task.record(**facts, **measured, rates=rates(result.trace), loop_cost=then.cost),
            to_line({"key": task.key, "x": result.x.tolist(), "trace": trace} | log),
            warm=self._handed_on(then.start) if isinstance(then.start, Start) else None,
            parameters=then.parameters,
        )

    def _handed_on(self, start: Start) -> bytes:
        """A crash sends the next step to another worker. Here it gets the start itself, as in a user's loop."""
        try:
            pickled = cloudpickle.dumps(start)
        except Exception:  # A plugin may remember anything.
            pickled = cloudpickle.dumps(replace(start, memory=None))
        self._starts = {pickled: start}
        return bytes(pickled)

    def _solve(self, task: Task, recipe: Recipe, problem: Problem, x0: Vector, facts: dict[str, Any]) -> Result:
        self._pauses.reset()
        self._tell("solving", facts)
        limits = task.tolerance, task.limits.iterations, task.limits.seconds
        start = None if task.warm is None else self._starts.get(task.warm) or pickle.loads(task.warm)
        run = Run(
            problem,
            x0.copy() if start is None else problem.x_box.nearest(start.x),
            *limits,
            on_pause=self._pauses.end,
            before_pause=self._pauses.begin,
            require_minimum=task.require_minimum,
            start=start,
            max_cpu_seconds=task.limits.max_cpu_seconds,
        )
        try:
            result = execute(recipe, run, before_judging=lambda: self._tell("judging", facts))
        except Exception:
            if run.trace:  # The solver has started, which an error alone would not show.
                facts["iterations"] = len(run.trace)
            elif max(run.evaluations) > 1:  # The first may have been the model's own failure at the start.
                facts["value_evaluations"], facts["derivative_evaluations"] = run.evaluations
            raise
        if result.status is not Status.SKIPPED and "signature_noise" not in facts:
            facts["signature_noise"] = signatures.noise_of(run.uncharged)
        return result

    def _load_original(self, task: Task) -> Problem:
        instance = task.instance
        name = instance.origin if task.step is None else repr(chain_of(task))
        if self._original is not None and self._original[0] == name:
            return self._original[1]
        self._loaded = self._original = None  # Free the old problem before building the new one.
        if instance.code is not None:
            instance.code.unload(keep=task.plugins)
            gc.collect()
        problem, is_stateless = instance.build()
        self._original = (name, problem) if is_stateless or task.step is not None else None
        return problem

    def _restate(self, task: Task, original: Problem) -> tuple[Problem, dict[str, Any]]:
        if self._loaded is None or self._loaded[0] != task.instance.identity or task.step is not None:
            problem = original if task.instance.variation is None else task.instance.variation.of(original)
            facts = {
                "n": problem.n,
                "m": problem.m,
                "linear": problem.linear,
                "model_name": original.name if task.instance.script and original.name != UNNAMED else None,
                "inequalities": int(np.sum(~problem.c_box.is_fixed)),
                "maximise": problem.maximise,
                "bounded": int(problem.x_box.is_bounded.sum()),
                **signatures.of_start(problem, original),
            }
            self._loaded = task.instance.identity, problem, facts
        return self._loaded[1:]
