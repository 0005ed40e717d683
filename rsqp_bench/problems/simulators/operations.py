"""A user's simulator, with every operation checked and named when it fails."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rsqp_bench.arrays import Vector, finite
from rsqp_bench.errors import InputError
from rsqp_bench.problems.shapes import shaped
from rsqp_bench.problems.simulators.protocol import Simulator

_ADJOINT = ("solve_transposed", "control_transposed")


class FailedSolve(np.linalg.LinAlgError):
    """A simulator's linear solve gave values that are not finite."""


class Simulation:
    """x is the states and then the controls. The constraints are the equations and then the outputs."""

    def __init__(self, simulator: Simulator, y0: Vector, u0: Vector) -> None:
        _require(simulator, "simulator", "values", "linearize")
        self._simulator = simulator
        self.states = y0.size
        self.controls = u0.size
        self.start = np.append(y0, u0)
        first = self._own_values(self.start)
        self.outputs = int(np.size(first[2])) if len(first) == 3 else 0
        self._pack(first)
        self._latest: Linearized | None = None

    def values(self, x: Vector) -> tuple[float, Vector]:
        """f, and c followed by h."""
        return self._pack(self._own_values(x))

    def linearize(self, point: "Linearized") -> Any:
        """The user's linearization at a point. It may spoil the one before."""
        if self._latest is not None and not getattr(self._simulator, "keeps_linearizations", False):
            self._latest.spoil()
        self._latest = point
        found = called("linearize", self._simulator.linearize, *self._split(point.x))
        _require(found, "linearization", "f_y", "f_u", "solve", "control", *(("h_y", "h_u") if self.outputs else ()))
        if any(getattr(found, name, None) for name in _ADJOINT):
            _require(found, "linearization, which has half of an adjoint,", *_ADJOINT)
        return found

    def _split(self, x: Vector) -> tuple[Vector, Vector]:
        return x[: self.states].copy(), x[self.states :].copy()

    def _own_values(self, x: Vector) -> Any:
        found = called("values", self._simulator.values, *self._split(x))
        if not (isinstance(found, tuple | list) and len(found) in (2, 3)):
            raise InputError(f"the simulator's values must return (f, c) or (f, c, h), not {found!r:.60}")
        return found

    def _pack(self, found: Any) -> tuple[float, Vector]:
        c = shaped(found[1], (self.states,), "c from the simulator's values, with an equation for each state,")
        h = shaped(found[2] if len(found) == 3 else [], (self.outputs,), "h from the simulator's values")
        return float(shaped(found[0], (), "f from the simulator's values")), np.append(c, h)


class Linearized:
    """One point's linearization. Its gradients are copied at once, and so outlive it."""

    def __init__(self, simulation: Simulation, x: Vector) -> None:
        self.simulation = simulation
        self.x = x.copy()
        self.start = simulation.start
        self._own = own = simulation.linearize(self)
        self.has_adjoint = getattr(own, "solve_transposed", None) is not None
        self.gradients = np.empty((1 + simulation.outputs, x.size))
        """Of f, and then of each output."""
        states = simulation.states
        for name, columns in (("y", slice(states)), ("u", slice(states, None))):
            width = x[columns].size
            self.gradients[0, columns] = shaped(getattr(own, f"f_{name}"), (width,), f"the linearization's f_{name}")
            if simulation.outputs:
                rows = getattr(own, f"h_{name}")
                rows = rows.toarray() if hasattr(rows, "toarray") else rows
                self.gradients[1:, columns] = shaped(rows, (simulation.outputs, width), f"the linearization's h_{name}")

    @property
    def is_spoilt(self) -> bool:
        """Whether the next operation must linearize again."""
        return self._own is None

    def spoil(self) -> None:
        """Let go of the user's linearization, and so of its factors."""
        self._own = None

    def apply(self, operation: str, vector: Vector, *rest: Any) -> Vector:
        """One of the four operations. What goes in and comes out is copied, since simulators reuse their buffers."""
        if self._own is None:
            self._own = self.simulation.linearize(self)
        size = self.simulation.controls if operation == "control_transposed" else self.simulation.states
        found = called(operation, getattr(self._own, operation), vector.copy(), *rest)
        result = shaped(found, (size,), f"the result of the linearization's {operation}")
        if not finite(result) and finite(vector):
            raise FailedSolve(f"the linearization's {operation} failed: its result is not finite")
        return result


class LinearizedInUnits(Linearized):
    """Another linearization, in variables that are divided by these sizes."""

    def __init__(self, inner: Linearized, sizes: Vector) -> None:
        self._inner = inner
        self._of_states, self._of_controls = np.split(sizes, [inner.simulation.states])
        self.simulation = inner.simulation
        self.x = inner.x / sizes
        self.start = inner.start / sizes
        self.has_adjoint = inner.has_adjoint
        self.gradients = inner.gradients * sizes

    @property
    def is_spoilt(self) -> bool:
        return self._inner.is_spoilt

    def apply(self, operation: str, vector: Vector, *rest: Any) -> Vector:
        if operation == "control":
            return self._inner.apply(operation, self._of_controls * vector)
        if operation == "control_transposed":
            return self._of_controls * self._inner.apply(operation, vector)
        if operation == "solve_transposed":
            return self._inner.apply(operation, vector / self._of_states, *rest)
        rtol, guess = rest
        own_guess = None if guess is None else self._of_states * guess
        return self._inner.apply(operation, vector, rtol, own_guess) / self._of_states


def called(operation: str, function: Callable[..., Any], *arguments: Any) -> Any:
    """An exception keeps its kind and its place, and gains the operation's name."""
    try:
        return function(*arguments)
    except np.linalg.LinAlgError as error:
        raise FailedSolve(f"the simulator's {operation} failed: {error}") from error
    except Exception as error:
        note = f"raised in the simulator's {operation}"
        if len(error.args) == 1 and isinstance(error.args[0], str):
            error.args = (f"{error.args[0]} ({note})",)
        else:
            error.add_note(note)
        raise


def _require(owner: Any, what: str, *members: str) -> None:
    if missing := [name for name in members if getattr(owner, name, None) is None]:
        raise InputError(f"the {what} has no {' and no '.join(missing)}; see rsqp_bench.Simulator")
