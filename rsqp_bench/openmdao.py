"""Any of our solvers as OpenMDAO's driver. Needs the extra `openmdao`."""

from typing import Any

from rsqp_bench.errors import missing_extra
from rsqp_bench.problems.kind import kind_of
from rsqp_bench.problems.problem import Problem, as_class
from rsqp_bench.solvers.cookbook import RECOMMENDED
from rsqp_bench.solvers.solve import Result, solve

try:
    from openmdao.core.driver import Driver, RecordingDebugging

    from rsqp_bench.problems.formats.openmdao_forms import Nested
    from rsqp_bench.problems.formats.openmdao_model import OpenMdaoModel
except ImportError as error:
    raise missing_extra("RsqpDriver", "openmdao") from error

_FEW_VARIABLES = 20


class RsqpDriver(Driver):  # type: ignore[misc]
    """`prob.driver = RsqpDriver(solver="ipopt")`. It leaves the model at the solution, and `solution` has the rest."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        for ability in ("optimization", "inequality_constraints", "equality_constraints", "two_sided_constraints"):
            self.supports[ability] = True
        self.supports["gradients"] = True
        self.supports["simultaneous_derivatives"] = True
        # Otherwise OpenMDAO would take a design variable that only linear constraints read out of the totals.
        self.supports["linear_constraints"] = False
        self.supports["integer_design_vars"] = False
        self.solution: Result | None = None
        self.fail = False
        self.iter_count = 0

    def _declare_options(self) -> None:
        declare = self.options.declare
        declare("solver", None, types=(str, dict), allow_none=True, desc="A name, or an entry as in a study.")
        declare("tol", 1e-6, lower=0.0, desc="The tolerance of the common test.")
        declare("maxiter", 1000, types=int, lower=0, desc="The most iterations.")
        declare("check", None, values=(None, "full", "first-order"), desc="Whether the test measures curvature.")
        declare("require_minimum", True, types=bool, desc="Whether the full check refuses a saddle.")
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
        self._check_for_invalid_desvar_values()
        nested = Nested(OpenMdaoModel(self._problem()), self._recorded_run, self)
        problem = as_class(Problem, nested.problem())
        solver, check = _usual_choices(problem)
        check = options["check"] or check
        settings: dict[str, Any] = {"check": check, "require_minimum": check == "full" and options["require_minimum"]}
        found = solve(problem, options["solver"] or solver, None, options["tol"], options["maxiter"], **settings)
        self.solution = found
        self.fail = not found.solved
        if options["disp"] or self.fail or found.caveats:
            print(_account(found, check, self.iter_count))
        return self.fail

    def _recorded_run(self) -> None:
        with RecordingDebugging(self._get_name(), self.iter_count, self):
            self.iter_count += 1
            self._run_solve_nonlinear()


def _usual_choices(problem: Problem) -> tuple[str, str]:
    """The solver and the check. A run of a design model is dear, and curvature costs two totals for each freedom."""
    if not kind_of(problem).gives_derivatives:
        return RECOMMENDED, "full"
    return ("reversed-frugal", "full") if problem.n <= _FEW_VARIABLES else ("reversed-design", "first-order")


def _account(found: Result, check: str, runs: int) -> str:
    lines = [f"{found.status}: {'; '.join(filter(None, [found.message, found.reason]))}"]
    if found.caveats:
        lines.append(f"Caveats: {', '.join(found.caveats)}.")
    solver = f"{found.value_evaluations} values and {found.derivative_evaluations} totals"
    judge = f"{found.judge_value_evaluations} and {found.judge_derivative_evaluations}"
    if found.simulations is not None:
        solver = f"{found.simulations} runs"
        judge = str(found.judge_value_evaluations)
    lines.append(f"The solver took {solver}, and the test of its answer {judge}.")
    lines.append(f"The model ran {runs} times in all, apart from any runs inside its own derivatives.")
    if check != "full":
        lines.append("That test measured no curvature; check='full' does.")
    return "\n".join(lines)
