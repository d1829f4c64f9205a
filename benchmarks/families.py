"""Stable systems of any size, given by a formula. A family takes n states and returns (A, B, C)."""

import numpy as np
import scipy.linalg

SIZES = [10, 30, 100, 300]


def grcar_matrix(n):
    """−1 on and just below the diagonal, 1 on the three above. Its Kreiss constant grows exponentially."""
    return sum(np.eye(n, k=k) for k in (1, 2, 3)) - np.eye(n) - np.eye(n, k=-1)


def with_all_states(A):
    return A, np.eye(len(A)), np.eye(len(A))


def grcar(n):
    """The Grcar matrix, driven at its last two states and read at its first two."""
    return grcar_matrix(n), np.eye(n)[:, -2:], np.eye(n)[:2]


def mass_spring_chain(n):
    """n/2 unit masses between two walls, lightly damped, from a force on the first to the last's place."""
    masses = n // 2
    identity = np.eye(masses)
    stiffness = 2 * identity - np.eye(masses, k=1) - np.eye(masses, k=-1)
    A = np.block([[0 * identity, identity], [-stiffness, -0.02 * (identity + stiffness)]])
    return A, np.eye(2 * masses, 1, -masses), np.eye(1, 2 * masses, masses - 1)


def convection_diffusion(n):
    """u_t = u_xx/50 − u_x + 4u on (0, 1), by central differences: a bump upstream grows as it is carried off.

    There are two inputs upstream and two outputs downstream, each with a Gaussian profile.
    """
    h = 1 / (n + 1)
    x = h * np.arange(1, n + 1)
    above, below = np.eye(n, k=1), np.eye(n, k=-1)
    A = (above - 2 * np.eye(n) + below) / (50 * h**2) - (above - below) / (2 * h) + 4 * np.eye(n)
    bumps = np.sqrt(h) * np.exp(-(((x[:, None] - [0.1, 0.3, 0.7, 0.9]) / 0.1) ** 2))
    return A, bumps[:, :2], bumps[:, 2:].T


def random_non_normal(n):
    """Damped pairs over two decades, coupled above the diagonal and then rotated; two inputs and outputs."""
    rng = np.random.default_rng(n)
    rates = np.logspace(-1, 1, n // 2)
    T = scipy.linalg.block_diag(*(rate * np.array([[-0.3, 1], [-1, -0.3]]) for rate in rates))
    speeds = np.repeat(rates, 2)
    T += np.triu(rng.normal(size=T.shape), 2) * np.sqrt(4 * np.outer(speeds, speeds) / n)
    Q = np.linalg.qr(rng.normal(size=T.shape))[0]
    return Q @ T @ Q.T, rng.normal(size=(len(T), 2)), rng.normal(size=(2, len(T)))


def fom(n):
    """Penzl's example: three resonances and n − 6 real poles. With n = 1006 it is SLICOT's ``fom``."""
    resonances = ([[-1, omega], [-omega, -1]] for omega in (100, 200, 400))
    A = scipy.linalg.block_diag(*resonances, np.diag(-np.arange(1.0, n - 5)))
    B = np.concatenate([np.full(6, 10.0), np.ones(n - 6)])[:, None]
    return A, B, B.T


FAMILIES = {
    family.__name__: family for family in (grcar, mass_spring_chain, convection_diffusion, random_non_normal)
}
