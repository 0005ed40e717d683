"""−Δy + 10y³ = u on scikit-fem's triangles, with a bounded control in each."""

from collections import Counter

import numpy as np
import skfem
from scipy import sparse
from scipy.sparse.linalg import splu
from skfem.models.poisson import laplace, mass

PRICE = 1e-4


class Plate:
    bounds = (-20.0, 20.0)

    def __init__(self, cells, grading):
        lines = np.linspace(0, 1, round((cells / 2) ** 0.5) + 1) ** grading
        nodes = skfem.Basis(skfem.MeshTri.init_tensor(lines, lines), skfem.ElementTriP1())
        triangles = nodes.with_element(skfem.ElementTriP0())
        inside = nodes.complement_dofs(nodes.get_dofs())
        self.stiffness = laplace.assemble(nodes)[inside][:, inside]
        self.load = mass.assemble(triangles, nodes)[inside]
        self.volumes = np.ravel(self.load.sum(axis=1))
        self.areas = mass.assemble(triangles).diagonal()
        a, b = nodes.doflocs[:, inside]
        self.target = 0.6 * np.sin(np.pi * a) * np.sin(2 * np.pi * b) * np.exp(a) + 0.3 * (a > 0.5)
        self.y0, self.u0 = np.zeros(inside.size), np.zeros(self.areas.size)
        self.counts = Counter()

    def values(self, y, u):
        self.counts["residuals"] += 1
        f = (self.volumes @ (y - self.target) ** 2 + PRICE * self.areas @ u**2) / 2
        return f, self.stiffness @ y + 10 * self.volumes * y**3 - self.load @ u

    def linearize(self, y, u):
        self.counts["linearizations"] += 1
        self.f_y, self.f_u = self.volumes * (y - self.target), PRICE * self.areas * u
        self.factors = splu((self.stiffness + sparse.diags(30 * self.volumes * y**2)).tocsc())
        return self

    def solve(self, b, rtol=0.0, guess=None):
        self.counts["solves"] += 1
        return self.factors.solve(b)

    solve_transposed = solve

    def control(self, du):
        return -self.load @ du

    def control_transposed(self, w):
        return -self.load.T @ w
