"""Any of our solvers as OpenMDAO's driver. Needs the extra `openmdao`."""

from typing import Any

from rsqp_bench.errors import missing_extra
from rsqp_bench.problems.problem import Problem, as_class
from rsqp_bench.solvers.solve import Result, solve

try:
    from openmdao.core.driver import Driver, RecordingDebugging

    from rsqp_bench.problems.formats.openmdao_model import Nested, OpenMdaoModel
except ImportError as error:
    raise missing_extra("RsqpDriver", "openmdao") from error


class RsqpDriver(Driver):  # type: ignore[misc]
    """`prob.driver = RsqpDriver(solver="ipopt")`. It leaves the model at the solution, and `solution` has the rest."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        for ability in ("optimization", "inequality_constraints", "equality_constraints", "two_sided_constraints"):
            self.supports[ability] = True
        self.supports["gradients"] = True
        self.supports["simultaneous_derivatives"] = True
        # Linear constraints are then differentiated with the others.
        self.supports["linear_constraints"] = False
        self.supports["integer_design_vars"] = False
        self.solution: Result | None = None
        self.fail = False
        self.iter_count = 0

    def _declare_options(self) -> None:
        declare = self.options.declare
        declare("solver", "reversed-robust", types=(str, dict), desc="A solver's name, or an entry as in a study.")
        declare("tol", 1e-6, lower=0.0, desc="The tolerance of the common test.")
        declare("maxiter", 1000, types=int, lower=0, desc="The most iterations.")
        declare("check", "full", values=("full", "first-order"), desc="Whether the test measures curvature.")
        declare("disp", False, types=bool, desc="Whether to print how the run ended.")

    def _get_name(self) -> str:
        return "Rsqp"

    def get_exit_status(self) -> str:
        """`SUCCESS` or `FAIL`."""
        return "FAIL" if self.fail else "SUCCESS"

    def run(self) -> bool:
        """Optimise. As OpenMDAO expects, it returns whether that failed."""
        self.result.reset()
        self.iter_count = 0
        self._total_jac = None
        options = self.options
        model = OpenMdaoModel(self._problem())
        nested = Nested(model, self._recorded_run, lambda: self._compute_totals(model.of, model.wrt, "array"))
        found = solve(
            as_class(Problem, nested.problem()),
            options["solver"],
            None,
            options["tol"],
            options["maxiter"],
            check=options["check"],
        )
        self.solution = found
        self.fail = not found.solved
        if options["disp"] or self.fail:
            print(f"{found.status}: {'; '.join(filter(None, [found.message, found.reason]))}")
        return self.fail

    def _recorded_run(self) -> None:
        with RecordingDebugging(self._get_name(), self.iter_count, self):
            self.iter_count += 1
            self._run_solve_nonlinear()
