"""J = [C N; h_y h_u] as a simulator offers it: solves with C, products with N, and no matrix."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
from scipy import sparse

from rsqp_bench.arrays import Matrix, Sparse, Vector, finite, generic_vector, largest, norm2
from rsqp_bench.errors import Unsuitable
from rsqp_bench.linalg.jacobian import Jacobian
from rsqp_bench.problems.box import Box
from rsqp_bench.problems.probes import second_differences, towards_farther_bounds
from rsqp_bench.problems.simulators.operations import Linearized
from rsqp_bench.problems.typical import state_sizes, stated_sizes

EXACT = 1e-10
"""The `rtol` of a solve that is meant to be exact. A looser one starts from the last solution of its kind."""
_LOOSE = 1e-5
"""The square of an `rtol` above this is still no tighter than `EXACT`."""
NOTICEABLE = 0.1
"""States notice a move that changes them by this share."""
_GREATEST_SIZE = 1e3
"""That move counts up to so many times the control's magnitude."""
_LONGEST_MOVE = 30.0
"""No size exceeds so many times the move that changes every state by its own magnitude."""
_JITTER_MARGIN = 3.0
"""Random changes in a constraint's terms partly cancel, so their sum is multiplied by this."""
_ROUNDING = 4 * float(np.finfo(float).eps)
"""Of f: the error in a second difference."""
_FIRST = 1e-5
"""Of the variables' sizes: the step of a first difference."""
_SECOND = (3e-4, 3e-2)
"""Of the controls' sizes: the step of a second difference, and a longer one for when rounding hides that."""
_CLEAR = 30.0
"""In its rounding errors: a second difference that can be used."""


class _NoMatrix(Unsuitable, AttributeError):
    """It skips a run, and still lets `hasattr` answer."""


@dataclass
class Account:
    """Who pays for operations: a solver, or the judge."""

    values: Callable[[Vector], tuple[float, Vector]]
    check_time: Callable[[], None] = lambda: None
    solves: int = 0
    transposed_solves: int = 0
    linearizations: int = 0
    """Those that had to be made again."""
    guesses: dict[Any, Vector] = field(default_factory=dict)


class SimulatorJacobian(Jacobian):
    """One payer's view of a linearization. It remembers Z and the adjoints, and hands out copies of them."""

    def __init__(self, point: Linearized, account: Account | None = None) -> None:
        simulation = point.simulation
        self.point = point
        self.account = account or Account(simulation.values)
        self.states = simulation.states
        self.controls = simulation.controls
        self.shape = (self.states + simulation.outputs, point.x.size)
        self.known: dict[str, Matrix] = {}
        """`null_space` and `adjoints`, once they have been paid for."""

    def charged_to(self, account: Account) -> "SimulatorJacobian":
        """The same linearization for another payer, who starts with nothing."""
        return SimulatorJacobian(self.point, account)

    def solve(self, b: Vector, rtol: float = EXACT, kind: Any = None, operation: str = "solve") -> Vector:
        """C⁻¹b. Solves of one `kind` have similar solutions."""
        if not b.any():
            return np.zeros(self.states)
        account = self.account
        is_warm = kind is not None and rtol > EXACT
        account.check_time()
        guess = account.guesses.get(kind) if is_warm else None
        account.solves += 1
        if is_warm and guess is None and rtol > _LOOSE:
            rtol = rtol**2  # There is no earlier solution to improve, so the first must do the work of two.
        solution = self._apply(operation, b, rtol, guess)
        if is_warm:
            account.guesses[kind] = solution.copy()
        return solution

    def solve_transposed(self, b: Vector, rtol: float = EXACT, kind: Any = None) -> Vector:
        """C⁻ᵀb."""
        if not self.point.has_adjoint:
            raise Unsuitable("the solver needs multipliers, and the simulator has no adjoint (solve_transposed)")
        self.account.transposed_solves += 1
        return self.solve(b, rtol, kind, "solve_transposed")

    def null_step(self, du: Vector, rtol: float = EXACT, kind: Any = None) -> Vector:
        """Z·du = (−C⁻¹N du, du)."""
        if "null_space" in self.known:
            return self.known["null_space"] @ du
        return np.append(-self.solve(self._apply("control", du), rtol, kind) if du.any() else np.zeros(self.states), du)

    def null_space(self, rtol: float = EXACT) -> Matrix:
        """Z, for one solve a control."""
        if "null_space" not in self.known:
            columns = [self.null_step(unit, rtol, ("column", j)) for j, unit in enumerate(np.eye(self.controls))]
            self.known["null_space"] = np.array(columns).T
        return self.known["null_space"].copy(order="K")

    def adjoints(self, rtol: float = EXACT) -> Matrix:
        """−C⁻ᵀ times the states' part of the gradient of f, and then of each output: a row for each."""
        if "adjoints" not in self.known:
            rows = enumerate(self.point.gradients[:, : self.states])
            self.known["adjoints"] = -np.array([self.solve_transposed(row, rtol, ("adjoint", i)) for i, row in rows])
        return self.known["adjoints"].copy()

    def reduced_gradients(self, is_direct: bool, rtol: float = EXACT) -> Matrix:
        """Zᵀ times the gradient of f, and then of each output."""
        if is_direct:
            return self.point.gradients @ self.null_space(rtol)
        through_states = [self.control_transposed(row) for row in self.adjoints(rtol)]
        return self.point.gradients[:, self.states :] + np.array(through_states)

    def control_transposed(self, multipliers: Vector) -> Vector:
        """Nᵀ·multipliers."""
        return self._apply("control_transposed", multipliers)

    @cached_property
    def state_sizes(self) -> Vector:
        """What the states are divided by before any norm of them is taken."""
        return state_sizes(self.point.x[: self.states], self.point.start[: self.states])

    def state_length(self, step: Vector) -> float:
        """Of a step's states alone, which share no unit with its controls."""
        return norm2(step[: self.states] / self.state_sizes)

    def state_effects(self, z: Matrix) -> Vector:
        """The `state_length` of each column of Z."""
        return np.asarray(np.linalg.norm(z[: self.states] / self.state_sizes[:, np.newaxis], axis=0))

    def control_sizes(self, z: Matrix, start: Vector, bounds: Box, noticeable: Vector | None = None) -> Vector:
        """For each control its magnitude, or the move that the states notice, if that is more.

        Unless those moves are given, they are the ones that change the states by a tenth of their length.
        """
        x = self.point.x
        magnitudes = np.maximum(np.abs(x), np.abs(start))[self.states :]
        stated = stated_sizes(start, bounds)[self.states :]
        if noticeable is None:
            effects = self.state_effects(z)
            noticeable = NOTICEABLE * self.state_length(x) / np.where(effects > 0, effects, np.inf)
        sizes = np.maximum(magnitudes, np.minimum(noticeable, _GREATEST_SIZE * magnitudes + stated))
        return np.minimum(np.where(sizes > 0, sizes, stated), self._longest_moves(z, start))

    def _longest_moves(self, z: Matrix, start: Vector) -> Vector:
        """A control whose origin is distant is far larger than any move that makes sense for it."""
        x = self.point.x
        magnitudes = np.maximum(np.abs(x), np.abs(start))[: self.states, np.newaxis]
        effects = np.abs(z[: self.states])
        doubling = np.max(magnitudes / np.where(effects > 0, effects, np.inf), axis=0)
        return np.where(doubling > 0, _LONGEST_MOVE * np.maximum(doubling, np.abs(x - start)[self.states :]), np.inf)

    def reduced_hessians(
        self, z: Matrix, sizes: Vector, bounds: Box, is_direct: bool, rtol: float = EXACT, is_diagonal: bool = False
    ) -> Any:
        """The second derivatives of f, and then of each output, by the controls, with the states following them.

        They come from second differences of the values along Z. The equations' own curvature then needs the adjoints,
        or else a solve for each pair of controls. With `is_diagonal`, the mixed ones are left at 0.
        """
        for share in _SECOND:
            steps = towards_farther_bounds(
                bounds.part(np.s_[self.states :]), self.point.x[self.states :], share * sizes
            )
            hessians, rounding = self._over_steps(z, steps, is_direct, rtol, is_diagonal)
            if not largest(hessians[0].diagonal() * steps**2) < _CLEAR * rounding:
                break
        return hessians

    def _over_steps(
        self, z: Matrix, steps: Vector, is_direct: bool, rtol: float, is_diagonal: bool
    ) -> tuple[Any, float]:
        """The same for these steps, and the rounding error in a second difference of f."""
        x = self.point.x
        states = self.states
        adjoints = None if is_direct else self.adjoints(rtol)

        levels = []

        def values(move: Vector) -> Vector:
            f, c = self.account.values(x + move)
            levels.append(abs(f))
            own = np.append(f, c[states:])
            return np.append(own, c[:states]) if adjoints is None else own + adjoints @ c[:states]

        functions = len(self.point.gradients)
        hessians = np.zeros((functions, self.controls, self.controls))
        for i, j, second in second_differences(values, (z * steps).T, is_diagonal):
            if adjoints is None and finite(second):
                second = second[:functions] - self.point.gradients[:, :states] @ self.solve(second[functions:], rtol)
            # Beside a large constant in f, rounding would pass for curvature.
            second[0] *= not abs(second[0]) <= _ROUNDING * levels[0]
            hessians[:, i, j] = second[:functions] / (steps[i] * steps[j])
            hessians[:, j, i] = hessians[:, i, j]
        return hessians, _ROUNDING * levels[0]

    def times(self, step: Vector) -> Vector:
        """By a central difference, since a simulator cannot multiply by C."""
        x = self.point.x
        sizes = np.append(self.state_sizes, np.ones(self.controls))
        length = _FIRST * (largest(x / sizes) or 1.0) / (largest(step / sizes) or 1.0)
        ahead, behind = (self.account.values(x + sign * length * step)[1] for sign in (1, -1))
        return np.asarray((ahead - behind) / (2 * length))

    def transposed_times(self, multipliers: Vector) -> Vector:
        raise Unsuitable("the solver needs products with the transposed Jacobian, and a simulator gives none")

    def terms(self, sizes: Vector) -> Vector:
        """From the change in c when the states are jittered. That does not depend on `sizes`, which should be |x|."""
        return self._terms

    @cached_property
    def _terms(self) -> Vector:
        x = self.point.x
        jitter = _FIRST * x * generic_vector(x.size) * (np.arange(x.size) < self.states)
        change = self.account.values(x + jitter)[1] - self.account.values(x)[1]
        return np.asarray(np.nan_to_num(_JITTER_MARGIN * np.abs(change) / _FIRST))

    def scaled(self, rows: Vector | None = None, columns: Vector | None = None) -> Jacobian:
        raise Unsuitable("the solver scales the Jacobian, and a simulator does not give it as a matrix")

    @property
    def matrix(self) -> Sparse:
        raise Unsuitable("the solver needs the Jacobian as a matrix, and a simulator gives only solves with it")

    @property
    def is_finite(self) -> bool:
        return finite(self.point.gradients)

    def digest(self) -> int:
        return hash(self.point.gradients.tobytes())

    def _used_as_matrix(self, *arguments: Any, **options: Any) -> NoReturn:
        raise _NoMatrix("a plugin needs the Jacobian as a matrix, and a simulator gives only solves with it")

    if not TYPE_CHECKING:  # A plugin that takes it for a matrix is skipped. In our own code, that stays a type error.
        __array_ufunc__ = None
        __matmul__ = __rmatmul__ = __mul__ = __rmul__ = __truediv__ = __getitem__ = __array__ = _used_as_matrix

        def __getattr__(self, name: str) -> NoReturn:
            if not name.startswith("_") and hasattr(sparse.csr_array((1, 1)), name):
                self._used_as_matrix()
            raise AttributeError(f"a simulator's Jacobian has no attribute {name!r}")

    def _apply(self, operation: str, vector: Vector, *rest: Any) -> Vector:
        self.account.linearizations += self.point.is_spoilt
        return self.point.apply(operation, vector, *rest)
