"""The named sets of CUTEst problems."""

from collections.abc import Callable

from rsqp_bench.errors import unknown
from rsqp_bench.problems.collections.s2mpj import files

Sizes = dict[str, tuple[int, int]]
"""Each instance with its numbers of variables and of constraints."""

_LARGEST_GENERAL = 200
_LARGE: Sizes = {
    "CATENARY[N+1=166]": (497, 166), "DTOC1L[N=200]": (1194, 796), "DTOC1NA[N=200]": (1194, 796),
    "DTOC1NB[N=200]": (1194, 796), "DTOC1NC[N=200]": (1194, 796), "DTOC1ND[N=200]": (1194, 796),
    "DTOC2[N=200]": (1194, 796), "DTOC3[N=500]": (1497, 998), "DTOC4[N=500]": (1497, 998),
    "DTOC5[N=500]": (998, 499), "DTOC6[N=501]": (1000, 500), "EIGENA2[N=20]": (420, 210),
    "EIGENACO[N=10]": (110, 55), "EIGENB2[N=20]": (420, 210), "EIGENBCO[N=10]": (110, 55),
    "ELEC[NP=100]": (300, 100), "HAGER1[N=500]": (1000, 500), "HAGER2[N=500]": (1000, 500),
    "HAGER3[N=500]": (1000, 500), "LUKVLE1[N=1000]": (1000, 998), "LUKVLE2[N=1000]": (1000, 993),
    "LUKVLE3[N=1000]": (1000, 2), "LUKVLE4[N=1000]": (1000, 499), "LUKVLE4C[N=1000]": (1000, 998),
    "LUKVLE5[N=1000]": (1000, 996), "LUKVLE6[N=999]": (999, 499), "LUKVLE7[N=1000]": (1000, 4),
    "LUKVLE8[N=1000]": (1000, 998), "LUKVLE9[N=1000]": (1000, 6), "LUKVLE10[N=1000]": (1000, 998),
    "LUKVLE11[N=998]": (998, 664), "LUKVLE12[N=997]": (997, 747), "LUKVLE13[N=998]": (998, 664),
    "LUKVLE14[N=998]": (998, 664), "LUKVLE15[N=997]": (997, 747), "LUKVLE16[N=997]": (997, 747),
    "LUKVLE17[N=997]": (997, 747), "LUKVLE18[N=997]": (997, 747), "ORTHRDM2[NPTS=500]": (1003, 500),
    "ORTHRDS2[NPTS=500]": (1003, 500), "ORTHREGA[LEVELS=4]": (517, 256), "ORTHREGC[NPTS=500]": (1005, 500),
    "ORTHREGD[NPTS=500]": (1003, 500), "ORTHRGDM[NPTS=500]": (1003, 500), "ORTHRGDS[NPTS=500]": (1003, 500),
    "RDW2D51U[N=16]": (450, 225), "RDW2D52U[N=16]": (450, 225),
}  # fmt: skip


def _equality() -> Sizes:
    # The index counts a fixed variable as one lower and one upper bound.
    sizes = {
        name: (int(row["dim"]) - int(row["ml"]), int(row["m_eq"]))
        for name, row in sorted(files.index().items())
        if int(row["m_ub"]) == 0 and row["ml"] == row["mu"]
    }
    return {name: (n, m) for name, (n, m) in sizes.items() if n > m > 0}


def _general() -> Sizes:
    """With an objective, constraints, and bounds or inequalities. The index cannot tell which variables are fixed."""
    equality = _equality()
    return {
        name: (int(row["dim"]), int(row["mcon"]))
        for name, row in sorted(files.index().items())
        if 0 < int(row["mcon"]) <= _LARGEST_GENERAL >= int(row["dim"])
        and row["isfeasibility"] == "0"
        and (int(row["m_ub"]) or int(row["mb"]))
        and name not in equality
    }


def inequalities(name: str) -> int:
    """How many of the constraints that the index counts for a member are inequalities."""
    return int(files.index()[name.partition("[")[0]]["m_ub"])


SETS: dict[str, Callable[[], Sizes]] = {
    "cutest-equality": _equality,
    "cutest-equality-large": _LARGE.copy,
    "cutest-general": _general,
}


def set_sizes(name: str) -> Sizes:
    """The members of a set, found without building any."""
    if name not in SETS:
        raise unknown("problem set", name, SETS)
    return SETS[name]()


def problem_set(name: str) -> list[str]:
    """The members of a set, as `load_problem` takes them: `HS6`, or with a size, `DTOC3[N=500]`."""
    return list(set_sizes(name))
