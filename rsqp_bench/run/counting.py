"""The calls of a model in one run: those that the solver is charged for, and those that the harness makes."""

from rsqp_bench.arrays import Vector
from rsqp_bench.judging.evidence import Evidence
from rsqp_bench.judging.reference import Reference
from rsqp_bench.problems.kind import Payer, Values, kind_of
from rsqp_bench.problems.probes import ModelFunctions
from rsqp_bench.problems.problem import Problem
from rsqp_bench.run.clock import Clock


class Meter:
    """The solver's evaluator and the judge's."""

    def __init__(self, problem: Problem, reference: Reference, clock: Clock) -> None:
        self.solver = kind_of(problem).evaluator(problem, Payer(is_solver=True, check_time=clock.check, clock=clock))
        self.judge = reference.evaluator
        self._uncharged = reference.problem

    def values_at(self, x: Vector) -> Values:
        """For the harness: what the solver was last given if that was at x, and otherwise a call of its own."""
        return self.solver.values.remembered_at(x) or self._uncharged.values(x)

    def evidence_at(self, x: Vector, model: ModelFunctions | None = None) -> Evidence:
        """The same with the derivatives. The solver must still pay for a point that only the harness has asked for."""
        model = model or self._uncharged
        f, c = self.solver.values.remembered_at(x) or model.values(x)
        g, jacobian = self.solver.derivatives.remembered_at(x) or model.derivatives(x)
        return Evidence(self._uncharged, x, f, c, g, jacobian)

    def leave_model_at(self, x: Vector) -> None:
        """Make x the point of the last calls, since a model may keep state. Differences would lead away from it."""
        if not kind_of(self.solver.problem).gives_derivatives:
            return
        _, values_point = max(self.solver.values.latest_call, self.judge.values.latest_call)
        _, derivatives_point = max(self.solver.derivatives.latest_call, self.judge.derivatives.latest_call)
        if not values_point == derivatives_point == x.tobytes():
            self._uncharged.values(x)
            self._uncharged.derivatives(x)
