"""What is solved: min f(x) subject to c(x) = 0, or to bounds on c(x) and on x."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from rsqp_bench.arrays import Matrix, Sparse, Vector, finite
from rsqp_bench.errors import InputError
from rsqp_bench.linalg.scaling import with_entries
from rsqp_bench.problems.black_box.model import BlackBox
from rsqp_bench.problems.box import Box
from rsqp_bench.problems.fit import FitSource
from rsqp_bench.problems.kind import Kind, as_rows
from rsqp_bench.problems.nl_file import NlFile, NlSource
from rsqp_bench.problems.parameters import Parameters
from rsqp_bench.problems.second_derivatives import HessianFunction, SecondDerivatives
from rsqp_bench.problems.shapes import real
from rsqp_bench.problems.simulators.kind import SimulatorKind

LagrangianHessian = Callable[[Vector, Vector], Any]
UNNAMED = "problem"
_S = TypeVar("_S", bound="Statement")
_WITH_MATRIX = Kind()
_SIMULATOR = SimulatorKind()


@dataclass(frozen=True, eq=False)
class Statement:
    """All of a `Problem` but its constructors. The builders return one, so that none of them imports `Problem`."""

    name: str
    x0: Vector = field(repr=False)
    """The problem's own start, within its bounds."""
    m: int
    """The number of constraints."""
    _values: Callable[[Vector], tuple[float, Vector]] = field(repr=False)
    _derivatives: Callable[[Vector], tuple[Vector, Sparse]] = field(repr=False)
    linear: bool | None = None
    """Whether every constraint is linear; None when that is not known."""
    solution: Vector | None = field(default=None, repr=False)
    """A known minimiser, used only to measure rates of convergence."""
    bounds: Box | None = field(default=None, repr=False)
    """(lower, upper) on x; None when there are none."""
    constraint_bounds: Box | None = field(default=None, repr=False)
    """(lower, upper) on c; None when all constraints are equalities. An equality is always stated as c = 0."""
    maximise: bool = False
    """Whether the model maximises. `values` then gives −f, which is minimised, and results give the model's own f."""
    variable_names: Sequence[str] | None = field(default=None, repr=False)
    """As the model calls them, where it does."""
    constraint_names: Sequence[str] | None = field(default=None, repr=False)
    """Likewise."""
    noise: float = field(default=0.0, repr=False)
    """The absolute error in f, where that exceeds rounding. A unit step may raise f by this much."""
    precision: float = field(default=200 * float(np.finfo(float).eps), repr=False)
    """How small g + Jᵀλ can be made beside its terms."""
    _second: SecondDerivatives | None = field(default=None, repr=False)
    _nl: NlSource | None = field(default=None, repr=False)
    states: int = field(default=0, repr=False)
    """Of a simulator: how many variables, and constraints, belong to its states. They come first. Otherwise 0."""
    _parameters: Parameters | None = field(default=None, repr=False)
    _kind: Kind = field(default=_WITH_MATRIX, repr=False)
    _nominal: Vector | None = field(default=None, repr=False)
    _units: Vector | None = field(default=None, repr=False)
    """Once the variables have been divided by their nominal sizes: those."""
    _fit: FitSource | None = field(default=None, repr=False)
    _leave_at: Callable[[Vector], Any] | None = field(default=None, repr=False, kw_only=True)
    """It brings a model from which users read their answer to the final x, in its own units."""

    def __post_init__(self) -> None:
        if self.bounds is not None:
            box = Box.of(self.bounds, self.n, "bounds", self.variable_names)
            self._settle(bounds=box if box.is_bounded.any() else None, x0=box.entered(self.x0))
        if self._nominal is not None and self._nominal.size != self.n:
            raise InputError(f"{self.name} has {self.n} variables, and nominal sizes for {self._nominal.size}")
        self._settle_kind()
        if self.constraint_bounds is not None:
            box = Box.of(self.constraint_bounds, self.m, "constraint_bounds", self.constraint_names)
            levels = np.where(box.is_fixed, box.lower, 0.0)
            if levels.any():
                self._subtract(levels)
                box = Box(box.lower - levels, box.upper - levels)
            self._settle(constraint_bounds=None if box.is_fixed.all() else box)
        # Every solver must find the same start, whatever the one before it did.
        self.x0.flags.writeable = False

    def _settle(self, **values: Any) -> None:
        vars(self).update(values)

    def _settle_kind(self) -> None:
        """A copy of a black box with other values is a black box too. One with other derivatives alone is not."""
        box = self.black_box
        if self.states:
            self._settle(_kind=_SIMULATOR)
        elif box is not None and self._values != box.values:
            self._settle(**self._calling(box.wrapped(self._values, self.m, self.x_box, self.x0)))
        elif box is None or self._derivatives != box.derivatives:
            self._settle(_kind=_WITH_MATRIX)

    def _subtract(self, levels: Vector) -> None:
        if self.black_box is None:
            self._settle(_values=partial(_shifted, self._values, levels))
        else:
            self._settle(**self._calling(self.black_box.shifted(levels)))

    def _calling(self, box: BlackBox) -> dict[str, Any]:
        second = (
            SecondDerivatives(box.derivatives, self._second.shared_build) if self._second and self.has_hessian else None
        )
        return {"_values": box.values, "_derivatives": box.derivatives, "_kind": box, "_second": second}

    @property
    def n(self) -> int:
        """The number of variables."""
        return self.x0.size

    @property
    def is_general(self) -> bool:
        """Whether there are any bounds or inequalities."""
        return self.bounds is not None or self.constraint_bounds is not None

    @cached_property
    def x_box(self) -> Box:
        """`bounds`, also when there are none."""
        return self.bounds or Box(np.full(self.n, -np.inf), np.full(self.n, np.inf))

    @cached_property
    def c_box(self) -> Box:
        """`constraint_bounds`, also when all are equalities."""
        return self.constraint_bounds or Box(np.zeros(self.m), np.zeros(self.m))

    @property
    def black_box(self) -> BlackBox | None:
        """What simulates and takes differences, if some derivatives come from those."""
        return self._kind if isinstance(self._kind, BlackBox) else None

    def through(self, black_box: BlackBox) -> Self:
        """A copy that calls another view of its black box."""
        return unchecked_copy(type(self), self, **self._calling(black_box))

    def with_nominal(self, sizes: ArrayLike | None) -> Self:
        """A copy with a typical size for each variable, states first, or one for all. None takes them away.

        Every solver and the judge then work in variables that are divided by the nearest powers of two. Results,
        bounds, starts and messages stay in the model's own units.
        """
        return replace(self, _nominal=None if sizes is None else self._powers_of_two(real(sizes, "nominal")))

    def _powers_of_two(self, sizes: Vector) -> Vector:
        """Those change no digit of a start or a bound."""
        sizes = sizes.squeeze()
        if sizes.shape not in ((), (self.n,)):
            raise InputError(
                f"nominal must be one number or {self.n}, one for each variable; its shape is {sizes.shape}"
            )
        sizes = np.full(self.n, sizes)
        is_sound = (sizes > 0) & (sizes < np.inf)
        if not is_sound.all():
            first = int(is_sound.argmin())
            raise InputError(
                f"nominal sizes must be positive and finite; that of {self.name_of(first)} is {sizes[first]}"
            )
        return np.asarray(2.0 ** np.round(np.log2(sizes)), dtype=float)

    def name_of(self, index: int) -> str:
        """The model's name for a variable, or, from index n on, for a constraint."""
        if self.states and not (self.variable_names if index < self.n else self.constraint_names):
            place, letters = (index, "yu") if index < self.n else (index - self.n, "ch")
            return f"{letters[0]}[{place}]" if place < self.states else f"{letters[1]}[{place - self.states}]"
        if index < self.n:
            return self.variable_names[index] if self.variable_names else f"x[{index}]"
        return self.constraint_names[index - self.n] if self.constraint_names else f"c[{index - self.n}]"

    def moved(self, x: Vector, move: Vector) -> Vector:
        """x + move, turned back where that would leave the bounds."""
        return x + move if self.bounds is None else self.bounds.moved(x, move)

    def values(self, x: ArrayLike) -> tuple[float, Vector]:
        """The objective f and the constraints c at x."""
        return self._values(self.point(x))

    def many_values(self, points: Sequence[Vector]) -> Matrix:
        """f and c at each point, as a row."""
        return as_rows(self.values, points)

    def derivatives(self, x: ArrayLike) -> tuple[Vector, Sparse]:
        """The gradient g and the m × n Jacobian J, a CSR array, at x.

        No solver moves a variable that its bounds fix, so a derivative by one counts as 0 where it is not finite.
        """
        return self.usable(self.raw_derivatives(x))

    def raw_derivatives(self, x: ArrayLike) -> tuple[Vector, Sparse]:
        """g and J as the model gives them."""
        return self._derivatives(self.point(x))

    def usable(self, derivatives: tuple[Vector, Sparse]) -> tuple[Vector, Sparse]:
        """`derivatives`, from `raw_derivatives`."""
        g, jacobian = derivatives
        if not (self.has_fixed_variables and self._kind.gives_matrix) or (finite(g) and finite(jacobian.data)):
            return derivatives
        is_fixed = self.x_box.is_fixed
        entries = jacobian.data
        entries = np.where(is_fixed[jacobian.indices] & ~np.isfinite(entries), 0.0, entries)
        return np.where(is_fixed & ~np.isfinite(g), 0.0, g), with_entries(jacobian, entries)

    @cached_property
    def has_fixed_variables(self) -> bool:
        """Whether some variable's bounds coincide."""
        return bool(self.x_box.is_fixed.any())

    @property
    def has_hessian(self) -> bool:
        """Whether `hessian` can be called."""
        return self._second is not None and self._second.of == self._derivatives

    def hessian(self, x: ArrayLike, multipliers: ArrayLike, weight: float = 1.0) -> Sparse:
        """∇²(weight·f + λᵀc) at x, for the f that is minimised: a whole symmetric n × n CSR array."""
        given = np.asarray(multipliers, dtype=float)
        if given.shape != (self.m,):
            raise InputError(f"the multipliers of {self.name} must have shape ({self.m},), not {given.shape}")
        return self.hessian_function()(self.point(x), given, weight)

    def hessian_function(self) -> HessianFunction:
        """The function behind `hessian`. The first call builds it, which can take as long as loading the model."""
        if self._second is None or not self.has_hessian:
            raise InputError(f"{self.name} has no second derivatives")
        return self._second.function

    def with_hessian(self, build: Callable[[], HessianFunction] | None) -> Self:
        """A copy with second derivatives. `build` returns a function of (x, λ, the weight of f), when one is needed."""
        return replace(self, _second=build and SecondDerivatives(self._derivatives, build))

    @property
    def parameters(self) -> Parameters | None:
        """CasADi's parameters or Pyomo's mutable ones, with their `names` and `values`; None if there are none."""
        own = self._parameters
        return own if own is not None and own.of == self._derivatives else None

    def with_parameters(self, p: Any) -> Self:
        """A copy with other values of its parameters. Nothing is compiled again, and the user's model is not changed.

        `p` has all the values, or maps some parameters to theirs. A key is a name, a Pyomo `Param` or a CasADi symbol.
        """
        if (own := self.parameters) is None:
            raise InputError(f"{self.name} has no parameters; they are CasADi's p, or Pyomo's mutable Params")
        return self.at_parameters(replace(own, values=own.changed(p)))

    def at_parameters(self, parameters: Parameters) -> Self:
        """A copy whose functions and bounds are those of a parametric model."""
        p = parameters.values
        model = parameters.model
        derivatives = partial(model.derivatives, p)
        bounds, limits = parameters.limits(p)
        is_stated = self._fit is not None and self._fit.is_stated
        return replace(
            self,
            _fit=FitSource(derivatives, partial(model.fit, p), is_stated) if hasattr(model, "fit") else None,
            _values=partial(model.values, p),
            _derivatives=derivatives,
            bounds=bounds,
            constraint_bounds=limits,
            solution=None,
            _second=SecondDerivatives(derivatives, partial(model.hessian, p)),
            _parameters=replace(parameters, of=derivatives) if p.size else None,
        )

    @property
    def nl_file(self) -> NlFile | None:
        """The problem as a .nl file, if it is an unchanged CUTEst problem, .nl file or Pyomo model.

        Raises `Unsuitable` for a CUTEst problem whose functions the format cannot express.
        """
        return None if (source := self._own_nl) is None else source.file

    @property
    def _own_nl(self) -> NlSource | None:
        return self._nl if self._nl is not None and self._nl.of == self._identity else None

    def with_nl_file(self, content: bytes, objective: int | None) -> Self:
        """A copy that remembers the .nl file that describes it."""
        return replace(self, _nl=NlSource(self._identity, partial(NlFile, content, objective)))

    def with_nl_writer(self, write: Callable[[], NlFile]) -> Self:
        """A copy that writes its .nl file when one is needed."""
        return replace(self, _nl=NlSource(self._identity, write))

    @property
    def _identity(self) -> tuple[Any, ...]:
        return self._values, self._derivatives, hash(b"".join(side.tobytes() for side in (*self.x_box, *self.c_box)))

    def point(self, x: ArrayLike) -> Vector:
        """x as a contiguous vector of n floats."""
        vector = np.ascontiguousarray(x, dtype=float)
        if vector.shape != self.x0.shape:
            raise InputError(f"a point of {self.name} must have shape ({self.n},), not {vector.shape}")
        return vector


def unchecked_copy(cls: type[_S], statement: Statement, **changes: Any) -> _S:
    """For changes that touch neither the start nor the bounds. `replace` would check those, at each of many solves."""
    copy = object.__new__(cls)
    vars(copy).update(vars(statement), **changes)
    return copy


def with_stated_sizes(statement: _S, sizes: Vector) -> _S:
    """With the nominal sizes that a modelling tool states. One that is missing or makes no sense counts as 1."""
    magnitudes = np.where(np.isfinite(sizes) & (sizes != 0), np.abs(sizes), 1.0)
    return statement if np.all(magnitudes == 1) else statement.with_nominal(magnitudes)


def with_scaling_factors(statement: _S, factors: Vector) -> _S:
    """The same from the suffix `scaling_factor`, which multiplies each variable to bring it near 1."""
    return with_stated_sizes(statement, 1 / np.where(factors == 0, 1.0, factors))


def _shifted(values: Callable[[Vector], tuple[float, Vector]], level: Vector, x: Vector) -> tuple[float, Vector]:
    f, c = values(x)
    return f, c - level
