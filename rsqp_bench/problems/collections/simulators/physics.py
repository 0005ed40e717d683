"""Eight models. Each is built from about how many states it should have."""

from typing import Any

import numpy as np
import scipy
from scipy import sparse

from rsqp_bench.arrays import Matrix, Vector
from rsqp_bench.problems.collections.simulators.planted import Physics, Solve
from rsqp_bench.problems.collections.simulators.solves import banded_lu, krylov, sparse_lu, time_steps


def _nodes(count: int) -> Vector:
    return np.arange(1, count + 1) / (count + 1)


def _slopes(count: int) -> Any:
    """From the nodes of (0, 1) to its intervals, with 0 at both ends."""
    return sparse.diags_array([1.0, -1.0], offsets=[0, -1], shape=(count + 1, count), format="csr") * (count + 1)


def _gaussians(points: Vector, count: int) -> Matrix:
    """A row for each of `count` bumps, spread evenly over (0, 1)."""
    return np.exp(-((2 * (points * count - 0.5 - np.arange(count)[:, np.newaxis])) ** 2) / 2)


def _gradient_on_a_square(side: int) -> Any:
    line = _slopes(side)
    same = sparse.eye_array(side)
    return sparse.vstack([sparse.kron(line, same), sparse.kron(same, line)], format="csr")


class Radiator(Physics):
    """Six heaters under a plate that conducts and radiates: −Δy + 2((1 + y)⁴ − 1) = Σ uⱼφⱼ. Sparse LU."""

    optimum = (1.2, 0.4, 0.0, 0.7, 1.6, 0.9)
    bounds = (0.0, 2.0)

    def __init__(self, states: int) -> None:
        side = round(states**0.5)
        gradient = _gradient_on_a_square(side)
        self.guess = np.zeros(side**2)
        self._conduction = gradient.T @ gradient
        self._heaters = 60 * np.kron(_gaussians(_nodes(side), 2), _gaussians(_nodes(side), 3))

    def equations(self, y: Any, u: Any) -> Any:
        return self._conduction @ y + 2 * ((1 + y) ** 4 - 1) - u @ self._heaters

    def factor(self, y: Vector, u: Vector) -> Solve:
        return sparse_lu(self._conduction + sparse.diags_array(8 * (1 + y) ** 3))


class Aquifer(Physics):
    """Six log-conductivities from the heads of ground water: −∇·(exp(Σ uⱼφⱼ)∇y) = 10. Sparse LU."""

    optimum = (0.8, -0.6, 0.3, -1.0, 0.5, 1.1)

    def __init__(self, states: int) -> None:
        side = round(states**0.5)
        nodes = _nodes(side)
        middles = (np.arange(side + 1) + 0.5) / (side + 1)
        self.guess = np.zeros(side**2)
        self._gradient = _gradient_on_a_square(side)
        faces = (middles, nodes), (nodes, middles)
        self._zones = np.hstack([np.kron(_gaussians(first, 3), _gaussians(second, 2)) for first, second in faces])

    def equations(self, y: Any, u: Any) -> Any:
        return self._gradient.T @ (np.exp(u @ self._zones) * (self._gradient @ y)) - 10

    def factor(self, y: Vector, u: Vector) -> Solve:
        return sparse_lu(self._gradient.T @ sparse.diags_array(np.exp(u @ self._zones)) @ self._gradient)


class Elastica(Physics):
    """Four loads bend a clamped rod far: −θ″ = Σ uⱼφⱼ cos θ, with θ = 0 at both ends. Banded LU."""

    optimum = (1.5, -0.5, -1.2, 0.8)

    def __init__(self, states: int) -> None:
        self.guess = np.zeros(states)
        self._slopes = _slopes(states)
        self._loads = 60 * _gaussians(_nodes(states), 4)
        self._bending = self._slopes.T @ self._slopes

    def equations(self, y: Any, u: Any) -> Any:
        return self._slopes.T @ (self._slopes @ y) - u @ self._loads * np.cos(y)

    def factor(self, y: Vector, u: Vector) -> Solve:
        return banded_lu(self._bending + sparse.diags_array(u @ self._loads * np.sin(y)))


class _Marching(Physics):
    """Two quantities along a line, z′ = rates(z, u), by implicit Euler steps. The states alternate. Banded LU."""

    def __init__(self, states: int, inlet: tuple[float, float]) -> None:
        self._steps = states // 2
        self._inlet = inlet
        self.guess = np.tile(inlet, self._steps)
        self._zones = _gaussians(_nodes(self._steps), len(self.optimum))

    def _residual(self, y: Vector, *rates: Any) -> Any:
        return (y - np.append(self._inlet, y[:-2])) * self._steps - np.column_stack(rates).ravel()

    def _factored(self, slopes: list[list[Any]]) -> Solve:
        """`slopes[i][j]` is the derivative of rate i by quantity j."""
        steps = self._steps
        blocks = np.transpose(slopes, (2, 0, 1))
        local = sparse.bsr_array((blocks, np.arange(steps), np.arange(steps + 1)))
        return banded_lu(sparse.diags_array([1.0, -1.0], offsets=[0, -2], shape=local.shape) * steps - local)


class Tubular(_Marching):
    """Five jackets cool an exothermic reaction in plug flow. The mean temperature has an upper limit."""

    optimum = (0.5, 0.1, -0.3, 0.4, 0.6)
    bounds = (-1.0, 1.0)

    def __init__(self, states: int) -> None:
        super().__init__(states, (1.0, 0.0))
        self.outputs = [np.tile([0.0, 1 / self._steps], self._steps)]

    def equations(self, y: Any, u: Any) -> Any:
        reaction = y[::2] * np.exp(y[1::2])
        return self._residual(y, -reaction, 2 * reaction - 4 * (y[1::2] - u @ self._zones))

    def factor(self, y: Vector, u: Vector) -> Solve:
        speed = np.exp(y[1::2])
        return self._factored([[-speed, -y[::2] * speed], [2 * speed, 2 * y[::2] * speed - 4]])


class Epidemic(_Marching):
    """Four rates of contact in time, from the numbers of the susceptible and the infected."""

    optimum = (1.2, 0.5, 0.9, 1.5)
    start = 0.4
    bounds = (0.0, 1.5)

    def __init__(self, states: int) -> None:
        super().__init__(states, (0.95, 0.05))

    def equations(self, y: Any, u: Any) -> Any:
        infections = 5 * u @ self._zones * y[::2] * y[1::2]
        return self._residual(y, -infections, infections - 2 * y[1::2])

    def factor(self, y: Vector, u: Vector) -> Solve:
        by_susceptible, by_infected = 5 * u @ self._zones * [y[1::2], y[::2]]
        return self._factored([[-by_susceptible, -by_infected], [by_susceptible, by_infected - 2]])


class Fishery(Physics):
    """Five harvests of a stock that spreads and grows: ẏ = y″/50 + 3y(1 − y) − Σ uⱼφⱼy. Solves step through time."""

    optimum = (0.6, 2.0, 1.1, 0.0, 1.4)
    start = 0.5
    bounds = (0.0, 3.0)

    def __init__(self, states: int) -> None:
        self._steps = round(states**0.5 / 2)
        nodes = _nodes(states // self._steps)
        self._first = 0.5 * np.sin(np.pi * nodes)
        self._grounds = 2 * _gaussians(nodes, 5)
        self.guess = np.tile(self._first, self._steps)
        self._diffusion = (nodes.size + 1) ** 2 / 50

    def equations(self, y: Any, u: Any) -> Any:
        stock = y.reshape(self._steps, -1)
        spreading = self._diffusion * np.diff(stock, 2, prepend=0, append=0)
        change = np.diff(stock, axis=0, prepend=[self._first]) * self._steps
        return (change - spreading - stock * (3 - 3 * stock - u @ self._grounds)).ravel()

    def factor(self, y: Vector, u: Vector) -> Solve:
        growth = 3 - 6 * y.reshape(self._steps, -1) - u @ self._grounds
        return time_steps(self._steps + 2 * self._diffusion - growth, -self._diffusion, self._steps)


class Electrolyte(Physics):
    """Eight charges in a cube of salt water: −Δy + 20 sinh y = Σ uⱼφⱼ. GMRES with a fast Poisson solver."""

    optimum = (1.0, -0.7, 0.4, 1.3, -1.1, 0.2, 0.8, -0.3)

    def __init__(self, states: int) -> None:
        side = round(states ** (1 / 3))
        bumps = _gaussians(_nodes(side), 2)
        line = (2 * (side + 1) * np.sin(np.pi * _nodes(side) / 2)) ** 2
        self.guess = np.zeros(side**3)
        self._charges = 300 * np.kron(np.kron(bumps, bumps), bumps)
        self._eigenvalues = np.add.outer(np.add.outer(line, line), line)

    def _laplacian(self, y: Vector) -> Any:
        cube = y.reshape(self._eigenvalues.shape)
        return (len(cube) + 1) ** 2 * np.sum([np.diff(cube, 2, axis, 0, 0) for axis in range(3)], axis=0).ravel()

    def equations(self, y: Any, u: Any) -> Any:
        return 20 * np.sinh(y) - self._laplacian(y) - u @ self._charges

    def factor(self, y: Vector, u: Vector) -> Solve:
        screening = 20 * np.cosh(y)

        def poisson(b: Vector) -> Any:
            modes = scipy.fft.dstn(b.reshape(self._eigenvalues.shape), 1)
            return scipy.fft.idstn(modes / (self._eigenvalues + 20), 1).ravel()

        return krylov(lambda z, _: screening * z - self._laplacian(z), poisson)


class Cortex(Physics):
    """Seven stimuli of a ring of neurons: y = K ∗ tanh y + Σ uⱼφⱼ. C is dense, so GMRES works through the FFT."""

    optimum = (0.9, -0.4, 0.2, 1.3, -0.8, 0.5, -0.1)

    def __init__(self, states: int) -> None:
        waves = np.arange(states // 2 + 1)
        self.guess = np.zeros(states)
        self._stimuli = _gaussians(_nodes(states), 7)
        self._kernel = 2 * (np.exp(-((waves / 6) ** 2)) - np.exp(-((waves / 3.5) ** 2)))

    def _coupled(self, activity: Vector) -> Any:
        return np.fft.irfft(self._kernel * np.fft.rfft(activity), activity.size)

    def equations(self, y: Any, u: Any) -> Any:
        return y - self._coupled(np.tanh(y)) - u @ self._stimuli

    def factor(self, y: Vector, u: Vector) -> Solve:
        gain = 1 - np.tanh(y) ** 2
        return krylov(
            lambda z, is_transposed: z - (gain * self._coupled(z) if is_transposed else self._coupled(gain * z))
        )
