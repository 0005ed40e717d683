"""The ways to build a problem."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import fields
from functools import partial
from os import PathLike, fspath
from typing import Any, Self, TypeVar

from numpy.typing import ArrayLike

from rsqp_bench.arrays import Vector
from rsqp_bench.errors import missing_extra
from rsqp_bench.problems.black_box.build import black_box_problem, packed
from rsqp_bench.problems.functions import Functions, with_checked_hessian
from rsqp_bench.problems.residuals import black_box_fit, fit_problem, with_residuals
from rsqp_bench.problems.shapes import shaped
from rsqp_bench.problems.simulators.build import simulator_problem
from rsqp_bench.problems.simulators.protocol import Simulator
from rsqp_bench.problems.statement import UNNAMED, Statement, unchecked_copy

_FIELDS = tuple(each.name for each in fields(Statement))
_P = TypeVar("_P", bound="Problem")
_ALGEBRAIC = "a Pyomo, CasADi or AMPL model"


class Problem(Statement):
    """A problem with its derivatives. Build one with any of the constructors whose names begin with `from_`.

    Each takes `nominal`, as in `with_nominal`.
    """

    @classmethod
    def from_functions(
        cls,
        x0: ArrayLike,
        objective: Callable[[Vector], Any],
        gradient: Callable[[Vector], Any] | None,
        constraints: Callable[[Vector], Any],
        jacobian: Callable[[Vector], Any] | None,
        name: str = UNNAMED,
        *,
        linear: bool | None = None,
        solution: ArrayLike | None = None,
        bounds: tuple[Any, Any] | None = None,
        constraint_bounds: tuple[Any, Any] | None = None,
        hessian: Callable[[Vector, Vector], Any] | None = None,
        noise: ArrayLike | None = None,
        failures: Sequence[type[Exception]] = (),
        workers: Any = None,
        nominal: ArrayLike | None = None,
    ) -> "Problem":
        """Wrap a model. `jacobian` may return a dense or a sparse matrix.

        `bounds` and `constraint_bounds` are (lower, upper), each a scalar or a vector, with ±inf for no bound;
        the constraints are c = 0 by default. A start outside the bounds is moved inside.
        `hessian(x, multipliers)` returns the whole of ∇²(f + λᵀc), dense or sparse.
        Shapes are checked here at x0, and again at every evaluation.
        A derivative that is None comes from differences. `noise`, `failures` and `workers` are as in `from_black_box`.
        """
        functions = Functions(objective, gradient, constraints, jacobian)
        statement = functions.problem(x0, name, bounds, constraint_bounds, noise, failures, workers)
        known = None if solution is None else shaped(solution, (statement.n,), "solution")
        return with_checked_hessian(as_class(cls, statement, nominal, linear=linear, solution=known), hessian)

    @staticmethod
    def from_residuals(
        x0: ArrayLike,
        residuals: Callable[[Vector], Any],
        jacobian: Callable[[Vector], Any] | None = None,
        bounds: tuple[Any, Any] | None = None,
        *,
        constraints: Callable[[Vector], Any] | None = None,
        constraint_jacobian: Callable[[Vector], Any] | None = None,
        constraint_bounds: tuple[Any, Any] | None = None,
        noise: ArrayLike | None = None,
        failures: Sequence[type[Exception]] = (),
        workers: Any = None,
        name: str = UNNAMED,
        nominal: ArrayLike | None = None,
    ) -> "Problem":
        """A fit, with f = ½‖r(x)‖². Either Jacobian may be dense or sparse. The rest is as in `from_functions`.

        If a Jacobian is missing, the fit is a black box. Its `noise` is that of the residuals, and then of c.
        """
        limits = {"bounds": bounds, "constraint_bounds": constraint_bounds}
        options = {"noise": noise, "failures": failures, "workers": workers, "name": name}
        statement = fit_problem(x0, residuals, jacobian, constraints, constraint_jacobian, **limits, **options)
        return as_class(Problem, statement, nominal)

    def with_residuals(
        self, residuals: Callable[[Vector], Any] | None = None, jacobian: Callable[[Vector], Any] | None = None
    ) -> Self:
        """A copy that is a fit. The objective must already be ½‖r(x)‖², where a simulator's x is states and controls.

        Without arguments, the residuals are read from the sum of squares in a CasADi, Pyomo or .nl model.
        """
        return with_residuals(self, residuals, jacobian)

    @staticmethod
    def from_black_box(
        x0: ArrayLike,
        simulate: Callable[[Vector], tuple[Any, Any]],
        bounds: tuple[Any, Any] | None = None,
        constraint_bounds: tuple[Any, Any] | None = None,
        noise: ArrayLike | None = None,
        failures: Sequence[type[Exception]] = (),
        *,
        workers: Any = None,
        name: str = UNNAMED,
        nominal: ArrayLike | None = None,
        residuals: bool = False,
    ) -> "Problem":
        """Wrap a model without derivatives. `simulate(x)` gives (f, c), and a run never calls it twice at one point.

        `noise` is the absolute error in the values, as one number or as one for f and for each constraint. It is
        estimated unless it is given. NaN, and the exceptions in `failures`, make a point unusable.
        `workers` is a function like `map`, or an executor, which runs the points of a gradient side by side.
        With `residuals` it is a fit: `simulate` gives (r, c), f is ½‖r‖², and `noise` is that of r and c.
        """
        build = (
            partial(black_box_fit, x0, simulate)
            if residuals
            else partial(black_box_problem, x0, partial(packed, simulate))
        )
        statement = build(
            bounds=bounds,
            constraint_bounds=constraint_bounds,
            noise=noise,
            failures=failures,
            workers=workers,
            name=name,
        )
        return as_class(Problem, statement, nominal)

    @staticmethod
    def from_simulator(
        simulator: Simulator,
        y0: ArrayLike,
        u0: ArrayLike,
        *,
        bounds: tuple[Any, Any] | None = None,
        output_bounds: tuple[Any, Any] | None = None,
        name: str = UNNAMED,
        nominal: ArrayLike | None = None,
    ) -> "Problem":
        """Wrap a `Simulator`, from the states y0 and the controls u0. `bounds` are on the controls.

        x is the states and then the controls. The second result of `derivatives` is then an operator, and no matrix.
        """
        return as_class(Problem, simulator_problem(simulator, y0, u0, bounds, output_bounds, name), nominal)

    @staticmethod
    def from_nl(
        path: str | PathLike[str], objective: int | None = None, *, nominal: ArrayLike | None = None
    ) -> "Problem":
        """Read an AMPL .nl file, with names from the .col and .row files beside it. Needs the extra `models`.

        A file with several objectives needs `objective`, counted from 0.
        """
        with _needing(_ALGEBRAIC, "models"):
            from rsqp_bench.problems.formats.nl import read_nl
        return as_class(Problem, read_nl(fspath(path), objective), nominal)

    @staticmethod
    def from_pyomo(model: Any, *, nominal: ArrayLike | None = None) -> "Problem":
        """Convert a Pyomo model. Fixed and unused variables vanish; `variable_names` gives the order of the rest."""
        with _needing(_ALGEBRAIC, "models"):
            from rsqp_bench.problems.formats.pyomo_model import convert
        return as_class(Problem, convert(model), nominal)

    @staticmethod
    def from_casadi(
        model: Any, x0: Any = None, *, name: str = UNNAMED, nominal: ArrayLike | None = None, **arguments: Any
    ) -> "Problem":
        """Convert a CasADi `Opti`, or an nlp dict with `x`, `f` and optionally `g` and `p`.

        A dict takes `nlpsol`'s arguments `x0`, `lbx`, `ubx`, `lbg`, `ubg` and `p`, here or as further keys (there
        `p` is `p0`). Without `lbg` and `ubg`, the constraints are g = 0.
        """
        with _needing(_ALGEBRAIC, "models"):
            from rsqp_bench.problems.formats.casadi_model import convert
        return as_class(Problem, convert(model, name, arguments | ({} if x0 is None else {"x0": x0})), nominal)

    @staticmethod
    def from_openmdao(prob: Any, *, simultaneous: bool = False, nominal: ArrayLike | None = None) -> "Problem":
        """Wrap an OpenMDAO `Problem`, after its `setup()`. Needs the extra `openmdao`.

        x, f and c are in the driver's units and scaling. An `AnalysisError` makes a point unusable.
        With `simultaneous` it is a simulator: every output is a state, and the model's nonlinear solvers are not run.
        """
        with _needing("an OpenMDAO model", "openmdao"):
            from rsqp_bench.problems.formats.openmdao_forms import convert
        return as_class(Problem, convert(prob, simultaneous), nominal)


def as_class(cls: type[_P], statement: Statement, nominal: ArrayLike | None = None, **changes: Any) -> _P:
    """What a builder has returned, as a `Problem` or a subclass of it."""
    if cls is Problem:
        problem = unchecked_copy(cls, statement, **changes)
    else:  # A subclass may have fields and checks of its own.
        problem = cls(**{name: getattr(statement, name) for name in _FIELDS} | changes)
    return problem if nominal is None else problem.with_nominal(nominal)


@contextmanager
def _needing(what: str, extra: str) -> Iterator[None]:
    """The readers rest on optional packages, so each is imported on first use."""
    try:
        yield
    except ImportError as error:
        raise missing_extra(what, extra) from error
