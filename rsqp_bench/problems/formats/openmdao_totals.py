"""An OpenMDAO model's total derivatives, in the variables of its `Quantities`.

OpenMDAO uses a coloring, and the driver's units, only for the objective with exactly the nonlinear constraints.
So the linear constraints are asked for apart.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from openmdao.core.total_jac import _TotalJacInfo

from rsqp_bench.arrays import Matrix, Vector
from rsqp_bench.problems.formats.openmdao_model import OpenMdaoModel

_LINEAR = 1e-10
"""Of its terms: how far a linear constraint may be from what its derivatives predict."""


class _Plane(NamedTuple):
    x: Vector
    values: Vector
    slopes: Matrix

    def holds_at(self, x: Vector, values: Vector) -> bool:
        terms = np.abs(self.slopes) @ (np.abs(x) + np.abs(self.x)) + np.abs(values)
        return bool(np.all(np.abs(self.values + self.slopes @ (x - self.x) - values) <= _LINEAR * terms))


class Totals:
    """It finds any dynamic coloring once."""

    def __init__(self, model: OpenMdaoModel, driver: Any = None) -> None:
        """A running `driver` is asked, so that its recorders and its counts see the totals."""
        self._model = model
        self._driver = driver
        self._wrt = list(model.controls.slices)
        constraints = model.system.get_constraints()
        self._linear = [name for name, meta in constraints.items() if meta["linear"]]
        self._nonlinear = [*model.objective.slices, *(name for name in constraints if name not in self._linear)]
        self._is_linear = np.zeros(1 + len(model.constraints.names), dtype=bool)
        for name in self._linear:
            self._is_linear[1:][model.constraints.slices[name]] = True
        self._plane: _Plane | None = None
        self._is_curved = False
        self._compute: Callable[[], Matrix] | None = None

    def at(self, x: Vector, c: Vector) -> Matrix:
        """Of f and then of each constraint. The model has just run at x, and gave c."""
        model = self._model
        totals = np.empty((self._is_linear.size, x.size))
        if self._linear:
            values = c[self._is_linear[1:]]
            # A constraint may be marked as linear by mistake.
            self._is_curved = self._is_curved or not (self._plane is None or self._plane.holds_at(x, values))
            if self._plane is None or self._is_curved:
                raw = model.prob.compute_totals(self._linear, self._wrt, "array", driver_scaling=False)
                self._plane = _Plane(x.copy(), values, raw * self._conversion(self._linear, self._is_linear))
                self._compute = None
            totals[self._is_linear] = self._plane.slopes
        if self._compute is None:
            self._compute = self._of_nonlinear()
        totals[~self._is_linear] = self._compute()
        return totals

    def _of_nonlinear(self) -> Callable[[], Matrix]:
        prob = self._model.prob
        of = self._nonlinear
        conversion = self._conversion(of, ~self._is_linear)
        if (driver := self._driver) is None:
            info = _TotalJacInfo(prob, of, self._wrt, "array", prob.model._owns_approx_jac, driver_scaling=False)
            return lambda: info.compute_totals() * conversion
        driver._total_jac = None
        conversion /= self._drivers_scaling(driver)
        return lambda: driver._compute_totals(of, self._wrt, "array") * conversion

    def _conversion(self, of: list[str], rows: Any) -> Matrix:
        """From OpenMDAO's unscaled totals."""
        model = self._model
        *_, is_in_model_units = model.system._get_totals_metadata(model.prob.driver, of, self._wrt)
        f, c, x = (
            each.factors if is_in_model_units else each.scalers
            for each in (model.objective, model.constraints, model.controls)
        )
        return np.outer(np.append(f, c)[rows], 1 / x)

    def _drivers_scaling(self, driver: Any) -> Matrix:
        """What its autoscaler multiplies each total by."""
        model = self._model
        ones = np.ones((self._is_linear.size, len(model.controls.names)))
        rows = dict.fromkeys(model.objective.slices, ones[:1])
        rows |= {name: ones[1:][place] for name, place in model.constraints.slices.items()}
        blocks = {(of, wrt): rows[of][:, place] for of in rows for wrt, place in model.controls.slices.items()}
        driver.autoscaler.apply_jac_scaling(blocks)
        return np.asarray(ones[~self._is_linear])
