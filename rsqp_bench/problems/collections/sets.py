"""The named sets of problems."""

from collections.abc import Callable

from rsqp_bench.errors import unknown
from rsqp_bench.problems.collections import fits, simulators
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
_GENERAL_LARGE = {
    "ALJAZZAF[N=1000]": (1000, 1, 0), "BIGGSB1[N=1000]": (1000, 0, 0), "BLOCKQP1[N=500]": (1005, 501, 1),
    "BLOWEYA[N=500]": (1002, 502, 0), "CAMSHAPE[N=800]": (800, 1603, 1603), "CATMIX[NH=400]": (1201, 800, 0),
    "CHENHARK[N=1000]": (1000, 0, 0), "CLNLBEAM[NI=500]": (1499, 1000, 0), "CORKSCRW[T=100]": (897, 700, 100),
    "COSHFUN[M=200]": (601, 200, 200), "CVXQP1[N=1000]": (1000, 500, 0), "DEGDIAG[N=1000]": (1001, 0, 0),
    "DEGTRID[N=1000]": (1001, 0, 0), "DIAGIQB[N=1000]": (1000, 0, 0), "DITTERT[N=10]": (1133, 1034, 0),
    "DRUGDIS[NI=500]": (1500, 1000, 0), "EXPLIN[N=960]": (960, 0, 0), "EXPQUAD[N=960]": (960, 0, 0),
    "GASOIL[NH=50]": (1301, 1298, 0), "GENROSEB[N=1000]": (1000, 0, 0), "GILBERT[N=1000]": (1000, 1, 0),
    "HADAMALS[N=32]": (992, 0, 0), "HAGER4[N=500]": (1000, 500, 0), "HANGING[NX=120]": (1068, 597, 597),
    "HUESTIS[K=1000]": (1000, 2, 0), "LEVYMONT[N=1000]": (1000, 0, 0), "LINVERSE[N=500]": (999, 0, 0),
    "LIPPERT1[NX=40]": (851, 2000, 1600), "LISWET1[N=800]": (803, 800, 800), "LUBRIF[NN=50]": (749, 500, 0),
    "LUKVLI1[N=1000]": (1000, 998, 998), "MANNE[T=365]": (1094, 730, 730), "MCCORMCK[N=1000]": (1000, 0, 0),
    "MINC44[N=10]": (1103, 1032, 0), "MINPERM[N=10]": (1113, 1033, 0), "MOSARQP1[N=1000]": (1000, 31, 31),
    "NCVXBQP1[N=1000]": (1000, 0, 0), "NOBNDTOR[Q=16]": (900, 0, 0), "NONSCOMP[N=1000]": (1000, 0, 0),
    "OBSTCLAE[PX=75]": (1314, 0, 0), "OPTMASS[N=200]": (1206, 1005, 201), "ORTHREGF[NPTS=20]": (1205, 400, 0),
    "PENTDI[N=1000]": (1000, 0, 0), "QINGB[N=1000]": (1000, 0, 0), "QR3DLS[M=20]": (610, 0, 0),
    "QRTQUAD[N=960]": (960, 0, 0), "QUDLIN[N=960]": (960, 0, 0), "READING1[N=500]": (1001, 500, 0),
    "ROSEPETAL2[N=1000]": (1001, 2001, 2000), "SCOND1LS[N=1000]": (1000, 0, 0), "SCW1[K=1000]": (1000, 1001, 1001),
    "SCW2[K=500]": (1001, 501, 501), "SINEALI[N=1000]": (1000, 0, 0), "SINROSNB[N=1000]": (1000, 999, 999),
    "SOSQP1[N=500]": (1000, 501, 0), "SREADIN3[N=500]": (1002, 501, 0), "STNQP1[P=10]": (1025, 510, 0),
    "SVANBERG[N=1000]": (1000, 1000, 1000), "TORSION1[Q=16]": (900, 0, 0), "TRAINH[N=201]": (800, 402, 0),
    "TRIGON2B[N=1000]": (1000, 0, 0), "UBH5[N=100]": (997, 700, 0), "YAO[P=1000]": (1000, 1000, 1000),
    "ZAMB2[NY=10]": (1320, 480, 0),
}  # fmt: skip
"""With n, m and the number of inequalities. `docs/problems.md` has the rule by which they were chosen."""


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
    if name in simulators.MODELS:
        return len(simulators.MODELS[name](simulators.LEAST_STATES).outputs)
    if name in _GENERAL_LARGE:
        return _GENERAL_LARGE[name][2]
    if name in fits.Fits().names() or name in simulators.FIELDS:
        return 0
    return int(files.index()[name.partition("[")[0]]["m_ub"])


SETS: dict[str, Callable[[], Sizes]] = {
    "cutest-equality": _equality,
    "cutest-equality-large": _LARGE.copy,
    "cutest-general": _general,
    "cutest-general-large": lambda: {name: (n, m) for name, (n, m, _) in _GENERAL_LARGE.items()},
    "fits": fits.sizes,
    "simulators": lambda: simulators.sizes(simulators.MODELS),
    "fields": lambda: simulators.sizes(simulators.FIELDS),
}


def set_sizes(name: str) -> Sizes:
    """The members of a set, found without building any."""
    if name not in SETS:
        raise unknown("problem set", name, SETS)
    return SETS[name]()


def problem_set(name: str) -> list[str]:
    """The members of a set, as `load_problem` takes them: `HS6`, or with a size, `DTOC3[N=500]`."""
    return list(set_sizes(name))
