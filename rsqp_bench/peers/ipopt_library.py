"""IPOPT's C interface, in whichever wheel has brought the library."""

import ctypes
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from ctypes import c_bool, c_char_p, c_double, c_int, c_void_p
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from rsqp_bench.arrays import Indices, Vector
from rsqp_bench.problems.box import Box

_FILES = {
    "casadi": ("libipopt.so", "libipopt.dylib", "libipopt.*.dylib"),
    # Its extension module leads to the library that it was linked with, wherever that is.
    "ipyopt": ("ipyopt*.so",),
}
"""By package, in the order of preference. CasADi has a current IPOPT, with METIS and OpenBLAS."""
_C_INTS = range(-(2**31), 2**31)
_SIGNALS = [each for each in signal.Signals if each.name in ("SIGINT", "SIGALRM")]

# IPOPT's Bool was an int before version 3.14, and is now a bool. A callback's int serves as either.
_Objective = ctypes.CFUNCTYPE(c_int, c_int, c_void_p, c_bool, c_void_p, c_void_p)
_Constraints = ctypes.CFUNCTYPE(c_int, c_int, c_void_p, c_bool, c_int, c_void_p, c_void_p)
_Jacobian = ctypes.CFUNCTYPE(c_int, c_int, c_void_p, c_bool, c_int, c_int, *[c_void_p] * 4)
_Hessian = ctypes.CFUNCTYPE(c_int, c_int, c_void_p, c_bool, c_double, c_int, c_void_p, c_bool, c_int, *[c_void_p] * 4)
_Iteration = ctypes.CFUNCTYPE(c_int, c_int, c_int, *[c_double] * 8, c_int, c_void_p)
_SIGNATURES: dict[str, tuple[Any, list[Any]]] = {
    "CreateIpoptProblem": (c_void_p, [*[c_int, c_void_p, c_void_p] * 2, *[c_int] * 3, *[c_void_p] * 5]),
    "FreeIpoptProblem": (None, [c_void_p]),
    "AddIpoptStrOption": (c_bool, [c_void_p, c_char_p, c_char_p]),
    "AddIpoptNumOption": (c_bool, [c_void_p, c_char_p, c_double]),
    "AddIpoptIntOption": (c_bool, [c_void_p, c_char_p, c_int]),
    "SetIntermediateCallback": (c_bool, [c_void_p, c_void_p]),
    "IpoptSolve": (c_int, [c_void_p] * 8),
}


class Functions(Protocol):
    """A model as IPOPT calls it. Each array is IPOPT's own, and lasts only for the call."""

    def objective(self, x: Vector) -> float: ...

    def constraints(self, x: Vector, out: Vector) -> Any: ...

    def gradient(self, x: Vector, out: Vector) -> Any: ...

    def jacobian(self, x: Vector, out: Vector) -> Any: ...

    def hessian(self, x: Vector, multipliers: Vector, weight: float, out: Vector) -> Any: ...


@dataclass(frozen=True)
class Library:
    """One build of IPOPT."""

    package: str
    calls: ctypes.CDLL

    @property
    def blas(self) -> str | None:
        """None if it is not known."""
        if hasattr(self.calls, "openblas_get_config"):
            self.calls.openblas_get_config.restype = c_char_p
            return " ".join(self.calls.openblas_get_config().decode().split()[:2])
        return "the reference BLAS" if any(_folder(self.package).parent.glob("ipyopt.libs/libblas-*")) else None

    @contextmanager
    def on_one_thread(self) -> Iterator[None]:
        """As every solver runs. CasADi renames its OpenBLAS, so threadpoolctl does not find that."""
        if not hasattr(self.calls, "openblas_set_num_threads"):
            yield
            return
        before = self.calls.openblas_get_num_threads()
        self.calls.openblas_set_num_threads(1)
        try:
            yield
        finally:
            self.calls.openblas_set_num_threads(before)


def best_library() -> Library | None:
    """None if no package that has IPOPT is installed."""
    return next(filter(None, (_library_in(package) for package in _FILES if find_spec(package))), None)


@cache
def _library_in(package: str) -> Library | None:
    for file in (file for pattern in _FILES[package] for file in sorted(_folder(package).glob(pattern))):
        try:
            calls = ctypes.PyDLL(str(file))  # It keeps the interpreter's lock, since MUMPS is not safe in threads.
            for name, (result, arguments) in _SIGNATURES.items():
                getattr(calls, name).restype = result
                getattr(calls, name).argtypes = arguments
        except (OSError, AttributeError):
            continue
        return Library(package, calls)
    return None


def _folder(package: str) -> Path:
    spec = find_spec(package)
    assert spec is not None
    return Path(spec.origin or "").parent


class IpoptProblem:
    """IPOPT's handle on a model, for use in a `with` block. `goes_on` is given the number of each iteration."""

    def __init__(
        self,
        library: Library,
        functions: Functions,
        bounds: Box,
        limits: Box,
        jacobian_places: tuple[Indices, Indices],
        hessian_places: tuple[Indices, Indices],
        goes_on: Callable[[int], bool] = lambda iteration: True,
    ) -> None:
        self._library = library
        self._functions = functions
        self._jacobian_places = jacobian_places
        self._hessian_places = hessian_places
        self._goes_on = goes_on
        self._caught: list[BaseException] = []
        self._m = limits.lower.size
        # IPOPT keeps only their addresses.
        self._callbacks = [
            _Objective(_guarded(self._objective, self._caught)),
            # IPOPT crashes if this one reports a failure. The run still ends before the next iteration.
            _Constraints(_guarded(self._constraints, self._caught, on_error=True)),
            _Objective(_guarded(self._gradient, self._caught)),
            _Jacobian(_guarded(self._jacobian, self._caught)),
            _Hessian(_guarded(self._hessian, self._caught)),
            _Iteration(_guarded(self._iteration, self._caught)),
        ]
        sides = [np.array(side, dtype=float) for side in (*bounds, *limits)]
        addresses = [side.ctypes.data if side.size else None for side in sides]
        self._handle = library.calls.CreateIpoptProblem(
            *(bounds.lower.size, *addresses[:2]),
            *(self._m, *addresses[2:]),
            *(jacobian_places[0].size, hessian_places[0].size, 0),
            *self._callbacks[:-1],
        )
        if not self._handle:
            raise ValueError("IPOPT refuses the sizes of the problem")
        library.calls.SetIntermediateCallback(self._handle, self._callbacks[-1])

    def __enter__(self) -> "IpoptProblem":
        return self

    def __exit__(self, *exception: object) -> None:
        self._library.calls.FreeIpoptProblem(self._handle)
        # These lead back to this object, and would keep the whole run in memory.
        self._callbacks.clear()
        del self._goes_on

    def set(self, name: str, value: Any) -> bool:
        """Whether IPOPT has this option, with this type, and takes the value."""
        calls = self._library.calls
        if isinstance(value, str):
            return bool(calls.AddIpoptStrOption(self._handle, name.encode(), value.encode()))
        if isinstance(value, float):
            return bool(calls.AddIpoptNumOption(self._handle, name.encode(), value))
        is_whole = type(value) is int and value in _C_INTS
        return is_whole and bool(calls.AddIpoptIntOption(self._handle, name.encode(), value))

    def set_all(self, options: Mapping[str, Any]) -> None:
        """Of options that are known to be valid."""
        for name, value in options.items():
            if not self.set(name, value):
                raise ValueError(f"IPOPT refuses the option {name} = {value!r}")

    def solve(self, x0: Vector, duals: tuple[Vector, Vector, Vector] | None = None) -> tuple[Vector, int]:
        """The last point and IPOPT's code. `duals` are those of the constraints, and of the lower and upper bounds."""
        x = np.array(x0, dtype=float)
        sizes = self._m, x.size, x.size
        multipliers = [np.array(each, dtype=float) for each in duals or map(np.zeros, sizes)]
        addresses = [each.ctypes.data for each in multipliers]
        with self._library.on_one_thread(), _keeping_interrupts(self._caught):
            code = self._library.calls.IpoptSolve(self._handle, x.ctypes.data, None, None, *addresses, None)
        if self._caught:
            raise self._caught.pop(0)
        return x, int(code)

    def current_iterate(self, n: int) -> Vector | None:
        """Within `goes_on`. Before version 3.14, IPOPT does not tell."""
        function = getattr(self._library.calls, "GetIpoptCurrentIterate", None)
        if function is None:
            return None
        function.restype = c_bool
        function.argtypes = [c_void_p, c_bool, c_int, *[c_void_p] * 3, c_int, *[c_void_p] * 2]
        x = np.zeros(n)
        return x if function(self._handle, False, n, x.ctypes.data, None, None, self._m, None, None) else None

    def _objective(self, n: int, x: int, _is_new: bool, out: int, _data: int) -> bool:
        c_double.from_address(out).value = self._functions.objective(_floats(x, n))
        return True

    def _constraints(self, n: int, x: int, _is_new: bool, m: int, out: int, _data: int) -> bool:
        self._functions.constraints(_floats(x, n), _floats(out, m))
        return True

    def _gradient(self, n: int, x: int, _is_new: bool, out: int, _data: int) -> bool:
        self._functions.gradient(_floats(x, n), _floats(out, n))
        return True

    def _jacobian(
        self, n: int, x: int, _is_new: bool, _m: int, size: int, rows: int, columns: int, out: int, _data: int
    ) -> bool:
        if out:
            self._functions.jacobian(_floats(x, n), _floats(out, size))
        else:
            _declare(self._jacobian_places, rows, columns)
        return True

    def _hessian(
        self,
        n: int,
        x: int,
        _is_new: bool,
        weight: float,
        m: int,
        multipliers: int,
        _are_new: bool,
        size: int,
        rows: int,
        columns: int,
        out: int,
        _data: int,
    ) -> bool:
        if out:
            self._functions.hessian(_floats(x, n), _floats(multipliers, m), weight, _floats(out, size))
        else:
            _declare(self._hessian_places, rows, columns)
        return True

    def _iteration(self, _mode: int, iteration: int, *_measures: Any) -> bool:
        return not self._caught and self._goes_on(iteration)


def _floats(address: int | None, size: int) -> Vector:
    return np.frombuffer(memoryview((c_double * size).from_address(address))) if address and size else np.zeros(size)


def _declare(places: tuple[Indices, Indices], rows: int, columns: int) -> None:
    for indices, address in zip(places, (rows, columns), strict=True):
        entries = indices.astype(np.intc)
        if address:
            ctypes.memmove(address, entries.ctypes.data, entries.nbytes)


def _guarded(callback: Callable[..., bool], caught: list[BaseException], on_error: bool = False) -> Callable[..., bool]:
    """After an exception, ctypes would print it and return any value."""

    def call(*arguments: Any) -> bool:
        try:
            return callback(*arguments)
        except BaseException as error:
            caught.append(error)
            return on_error

    return call


def _deferring(handler: Callable[..., Any], caught: list[BaseException]) -> Callable[..., Any]:
    """A signal that arrives within IPOPT is handled at the very start of a callback, before any `try`."""
    guarded = _guarded(handler, caught)
    return lambda number, frame: (guarded if frame and frame.f_globals is globals() else handler)(number, frame)


@contextmanager
def _keeping_interrupts(caught: list[BaseException]) -> Iterator[None]:
    """Those that would otherwise be printed and dropped."""
    if threading.current_thread() is not threading.main_thread():  # No signal is handled here.
        yield
        return
    usual = sys.unraisablehook
    handlers = {number: handler for number in _SIGNALS if callable(handler := signal.getsignal(number))}

    def in_finalizer(dropped: Any) -> None:
        if isinstance(dropped.exc_value, KeyboardInterrupt) and threading.current_thread() is threading.main_thread():
            caught.append(dropped.exc_value)
        else:
            usual(dropped)

    try:
        sys.unraisablehook = in_finalizer
        for number, handler in handlers.items():
            signal.signal(number, _deferring(handler, caught))
        yield
    finally:
        sys.unraisablehook = usual
        for number, handler in handlers.items():
            signal.signal(number, handler)
