"""The kind of model that makes its own linear solves, for which each payer has an account."""

from functools import partial

from rsqp_bench.arrays import Vector
from rsqp_bench.problems.kind import Counts, Derivatives, Evaluator, Kind, Payer, Stated, after
from rsqp_bench.problems.simulators.jacobian import Account
from rsqp_bench.problems.tally import Tally


class SimulatorKind(Kind):
    """J is a `SimulatorJacobian`."""

    name = "a simulator"
    gives_matrix = False
    solves_for_states = True

    def evaluator(self, problem: Stated, payer: Payer) -> "SimulatorEvaluator":
        return SimulatorEvaluator(problem, payer)


class SimulatorEvaluator(Evaluator):
    """Every operation of the Jacobians that it gives goes on its payer's account."""

    def __init__(self, problem: Stated, payer: Payer) -> None:
        super().__init__(problem, payer)
        self.account = Account(partial(after, payer.check_time, self.values), payer.check_time)
        self.derivatives = Tally(partial(_linearized, problem, self.account), is_solvers=payer.is_solver)

    @property
    def counts(self) -> Counts:
        linearizations = self.derivatives.count + self.account.linearizations
        return super().counts._replace(derivatives=linearizations, linear_solves=self.account.solves)

    def measure_noise(self, x: Vector) -> bool:
        """Along a line that ignores the equations, their curvature would look like noise."""
        return False


def _linearized(problem: Stated, account: Account, x: Vector) -> Derivatives:
    g, jacobian = problem.raw_derivatives(x)
    return g, jacobian.charged_to(account)
