"""Known problems, restated as real models come: in mixed units, far from 0, through rounded files, with failure codes.

Each result is taken back to the plain problem, which shows whether it is right. `--tuning` runs the problems on which
the solvers were tuned, in place of those that were left aside.
"""

import argparse
import zlib
from collections import defaultdict
from dataclasses import dataclass, replace
from types import SimpleNamespace

import numpy as np
from common import show
from joblib import Parallel, delayed
from scipy import sparse

import rsqp_bench as rb

TUNING = "HS6 HS7 HS14 HS28 HS29 HS34 HS40 HS42 HS43 HS60 HS63 HS65 HS66 HS71 HS76"
ASIDE = "AVGASA BT4 BT12 CB2 HS12 HS22 HS35 HS53 HS73 HS78 HS100 HS113 MARATOS MWRIGHT ZECEVIC3"
TUNING_SIMULATORS = "ELASTICA[N=60] TUBULAR[N=60] AQUIFER[N=60] CORTEX[N=60]"
ASIDE_SIMULATORS = "RADIATOR[N=60] FISHERY[N=60] EPIDEMIC[N=60] ELECTROLYTE[N=60]"
SEEDS_OF_A_SIMULATOR = 2
RIGHT = 1e-3
"""A point is right if its f and its violations are this near a solution's, beside max(1, |f|)."""


@dataclass(frozen=True)
class Form:
    """One way to state a problem."""

    decades: float = 0.0
    """Each variable's unit is drawn from within so many decades of 1."""
    unit: float = 1.0
    """A further factor for all of them."""
    origin: float = 0.0
    has_unused: bool = False
    """Whether there is a further variable, or a constant state, on which nothing depends."""
    noise: float = 0.0
    input_decimals: int | None = None
    """Of the first variable."""
    output_digits: int | None = None
    failure_code: float | None = None
    """What a simulation gives just beyond the solution."""


ALGEBRAIC = {
    "mixed units": Form(decades=6),
    "small units": Form(unit=1e-5),
    "large units": Form(unit=1e6),
    "distant origin": Form(origin=1e4),
    "unused variable": Form(has_unused=True),
}
BLACK_BOX = {
    "mixed units, noise": Form(decades=6, noise=1e-7),
    "small units, noise": Form(unit=1e-5, noise=1e-7),
    "distant origin, noise": Form(origin=300.0, noise=1e-7),
    "rounded input": Form(input_decimals=4),
    "rounded input, noise": Form(input_decimals=2, noise=1e-7),
    "rounded outputs": Form(output_digits=7),
    "failure code": Form(failure_code=1e10),
    "unused variable": Form(has_unused=True),
}
SIMULATOR = {
    "mixed units": Form(decades=5),
    "small units": Form(unit=1e-5),
    "constant state": Form(has_unused=True),
}


class Restated:
    """The variables are unit·(x + origin), for the plain problem's x, and then any unused one."""

    def __init__(self, plain, form, seed):
        random = np.random.default_rng([seed, zlib.crc32(plain.name.encode())])
        self.plain = plain
        self.form = form
        self.units = form.unit * 10 ** random.uniform(-form.decades, form.decades, plain.n)
        self.origins = form.origin * random.uniform(0.5, 1.0, plain.n)
        self.x0 = self.restated(plain.x0, 1.0)
        self.bounds = self.restated(plain.x_box.lower, 0.0), self.restated(plain.x_box.upper, np.inf)

    def restated(self, x, unused):
        return np.append(self.units * (x + self.origins), [unused] * self.form.has_unused)

    def original(self, x):
        x = x[: self.plain.n] / self.units - self.origins
        if self.form.input_decimals is not None:
            x[0] = round(x[0], self.form.input_decimals)
        return x

    def algebraic(self):
        plain = self.plain
        change = sparse.diags_array(1 / self.units, shape=(plain.n, self.x0.size)).tocsr()
        return rb.Problem.from_functions(
            self.x0,
            lambda x: plain.values(self.original(x))[0],
            lambda x: plain.derivatives(self.original(x))[0] @ change,
            lambda x: plain.values(self.original(x))[1],
            lambda x: plain.derivatives(self.original(x))[1] @ change,
            hessian=lambda x, multipliers: change.T @ plain.hessian(self.original(x), multipliers) @ change,
            bounds=self.bounds,
            constraint_bounds=plain.c_box,
        )

    def black_box(self, solution):
        form = self.form
        way = solution - self.plain.x0

        def simulate(x):
            own = self.original(x)
            values = np.append(*self.plain.values(own))
            if form.failure_code and (own - solution) @ way > 0.02 * way @ way:
                values[:] = form.failure_code
            draws = np.random.default_rng(zlib.crc32(x.tobytes())).standard_normal(values.size)
            values = values + form.noise * (1 + np.abs(values)) * draws
            if form.output_digits:
                values = np.array([float(f"{value:.{form.output_digits}g}") for value in values])
            return values[0], values[1:]

        return rb.Problem.from_black_box(self.x0, simulate, self.bounds, self.plain.c_box)


class RestatedSimulator:
    """The same for a simulator, whose further state is a constant of 7e10. It comes first."""

    CONSTANT = 7e10

    def __init__(self, plain, form, seed):
        self.plain = plain
        self.extra = int(form.has_unused)
        self.units = Restated(plain, form, seed).units
        # A field has one unit, so the states have only two.
        self.units[: plain.states] = self.units[:2].repeat([plain.states // 2, (plain.states + 1) // 2])

    def problem(self):
        plain = self.plain
        states = plain.states
        y0, u0 = np.split(self.units * plain.x0, [states])
        return rb.Problem.from_simulator(
            self,
            np.append([self.CONSTANT] * self.extra, y0),
            u0,
            bounds=[(self.units * side)[states:] for side in plain.x_box],
            output_bounds=[side[states:] for side in plain.c_box] if plain.m > states else None,
        )

    def original(self, x):
        return x[self.extra :] / self.units

    def values(self, y, u):
        f, c = self.plain.values(self.original(np.append(y, u)))
        equations, outputs = np.split(c, [self.plain.states])
        return f, np.append(y[: self.extra] - self.CONSTANT, equations), outputs

    def linearize(self, y, u):
        point = self.plain.derivatives(self.original(np.append(y, u)))[1].point
        k = self.extra
        of_states, of_controls = np.split(self.units, [self.plain.states])
        by_states, by_controls = np.split(np.pad(point.gradients / self.units, ((0, 0), (k, 0))), [y.size], axis=1)
        return SimpleNamespace(
            f_y=by_states[0],
            f_u=by_controls[0],
            h_y=by_states[1:],
            h_u=by_controls[1:],
            solve=lambda b, rtol, guess: np.append(b[:k], of_states * point.apply("solve", b[k:], rtol, None)),
            solve_transposed=lambda b, rtol, guess: np.append(
                b[:k], point.apply("solve_transposed", of_states * b[k:], rtol, None)
            ),
            control=lambda du: np.append(np.zeros(k), point.apply("control", du / of_controls)),
            control_transposed=lambda w: point.apply("control_transposed", w[k:]) / of_controls,
        )


KINDS = {
    "algebraic": (ALGEBRAIC, ["reversed-robust", "reversed-newton", "full-space-newton", "ipopt-exact"]),
    "black box": (BLACK_BOX, ["reversed-robust", "slsqp", "cobyqa"]),
    "simulator": (SIMULATOR, ["reversed-tailored", "nested"]),
}


def with_rounded_input(plain, solution, decimals):
    """The better of the two solutions whose first variable has so few decimals."""
    results = []
    for rounded in np.floor, np.ceil:
        lower, upper = map(np.copy, plain.x_box)
        lower[0] = upper[0] = np.clip(rounded(solution[0] * 10**decimals) / 10**decimals, lower[0], upper[0])
        results.append(rb.solve(replace(plain, bounds=(lower, upper)), x0=solution))
    return min(results, key=lambda result: (not result.solved, result.objective))


def is_right(plain, form, x):
    """Whether x is as good as the solution to which the plain problem is polished from there."""
    f, c = plain.values(x)
    polished = rb.solve(plain, x0=x, tolerance=1e-7)
    if form.input_decimals is not None:
        polished = with_rounded_input(plain, polished.x, form.input_decimals)
    violation = np.max(plain.c_box.violations(c)[plain.states :], initial=0.0)
    return polished.solved and max(f - polished.objective, violation) <= RIGHT * max(1, abs(polished.objective))


def outcome(kind, form, solver, name, seed):
    """Whether the run is solved, whether its point is right, and the result."""
    plain = rb.load_problem(name)
    if kind == "simulator":
        model = RestatedSimulator(plain, SIMULATOR[form], seed)
        problem = model.problem()
    else:
        model = Restated(plain, KINDS[kind][0][form], seed)
        problem = model.algebraic() if kind == "algebraic" else model.black_box(rb.solve(plain).x)
    result = rb.solve(problem, solver, max_iterations=200, max_seconds=5)
    x = model.original(result.x)
    return result.solved, bool(np.isfinite(x).all() and is_right(plain, KINDS[kind][0][form], x)), result


def cases(is_tuning):
    for kind, (forms, solvers) in KINDS.items():
        names = TUNING if is_tuning else ASIDE
        seeds = 1
        if kind == "simulator":
            names = TUNING_SIMULATORS if is_tuning else ASIDE_SIMULATORS
            seeds = SEEDS_OF_A_SIMULATOR
        for form in forms:
            for solver in solvers:
                yield from ((kind, form, solver, name, seed) for name in names.split() for seed in range(seeds))


def counted(case):
    solved, right, _ = outcome(*case)
    return np.array([1, solved and right, solved and not right, right and not solved])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tuning", action="store_true")
    chosen = list(cases(parser.parse_args().tuning))
    totals = defaultdict(int)
    for (kind, _, solver, *_), counts in zip(chosen, Parallel(-1)(map(delayed(counted), chosen)), strict=True):
        totals[kind, solver] += counts
    headers = ["kind", "solver", "runs", "solved and right", "solved but wrong", "right but not solved"]
    show([[*key, *counts] for key, counts in totals.items()], headers)
