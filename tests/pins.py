"""Every solver on every kind of model. `python tests/pins.py` records what each does in `data/pins.json`."""

import json
import zlib
from functools import partial
from importlib import metadata

import numpy as np
from helpers import DATA, PUBLISHED

import rsqp_bench as rb

FILE = DATA / "pins.json"
OURS = [
    *PUBLISHED,
    *("reversed-robust", "reversed-frugal", "reversed-newton", "reversed-tailored"),
    *("byrd-omojokun", "full-space-newton", "nested", "multistart"),
    *("reversed-fit", "reversed-tailored-fit", "reversed-design"),
]
PEER_PACKAGES = {
    **dict.fromkeys(("slsqp", "trust-constr", "cobyqa", "least-squares", "l-bfgs-b"), "scipy"),
    **dict.fromkeys(("ipopt", "ipopt-exact"), "casadi"),
    "uno": "unopy",
}
COUNTS = ("iterations", "value_evaluations", "derivative_evaluations", "hessian_evaluations", "linear_solves")
TOLERANCE = 1e-4
"""Rounding, which differs between processors, must not decide in which iteration a run ends."""
PINNED_ROWS = 3


def black_box(name, level):
    """Its noise depends on the point's leading digits alone, so that another processor meets the same model."""
    clean = rb.load_problem(name)

    def simulate(x):
        draws = np.random.default_rng(zlib.crc32(x.astype(np.float32).tobytes()))
        values = np.append(*clean.values(x))
        values += level * draws.standard_normal(values.size)
        return values[0], values[1:]

    return rb.Problem.from_black_box(clean.x0, simulate, clean.bounds, clean.c_box, noise=max(2 * level, 1e-13))


MODELS = {
    "equalities": partial(rb.load_problem, "HS42"),
    "inequalities": partial(rb.load_problem, "HS71"),
    "simulator": partial(rb.load_problem, "TUBULAR[N=100]"),
    "black box": partial(black_box, "HS42", 0.0),
    "noisy black box": partial(black_box, "HS28", 1e-7),
}


def briefly(solver):
    """A search gets few starts."""
    return {"extends": solver, "starts": 4} if solver == "multistart" else solver


def observed(model, solver):
    """The verdict, the counts and the first rows of the trace."""
    result = rb.solve(MODELS[model](), briefly(solver), tolerance=TOLERANCE, max_iterations=100)
    return {
        "verdict": [str(result.status), result.solved, list(result.caveats)],
        "counts": [getattr(result, name) for name in COUNTS],
        "objectives": [float(f"{row.objective:.9g}") for row in result.trace[:PINNED_ROWS]],
    }


def record():
    """Write the file, with a line for each run."""
    pins = {"versions": {package: metadata.version(package) for package in PEER_PACKAGES.values()}}
    pins |= {f"{solver} on {model}": observed(model, solver) for model in MODELS for solver in [*OURS, *PEER_PACKAGES]}
    lines = [f" {json.dumps(key)}: {json.dumps(value)}" for key, value in pins.items()]
    FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    record()
