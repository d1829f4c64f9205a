"""The paper's controllers, and ways to disguise a model or to forge a certificate."""

from dataclasses import replace

import control as ct
import numpy as np

import control_kreiss as ck
from control_kreiss import models

# Each with the Kreiss norm of the plant's states in the linear loop, from brute force.
BRUNTON_NOACK = [
    (models.brunton_noack(2), -0.2004, 1.0050379),
    (models.brunton_noack(2), ct.tf([0.001071, -2.247], [1, 1.483]), 1.0050369),
    (models.brunton_noack(2), ct.tf([-0.008068, -6.391, 83.2, -1673], [1, 27.97, 252.8, 1333]), 1.0050368),
    (models.brunton_noack(4), ct.tf([0.03538, -0.5306], [1, 0.667]), 1.0406),
    (models.brunton_noack(4), ct.tf([34.31, 168.1], [1, 32.47]), 1.5416),
]
LORENZ = [
    (models.lorenz(28, "x1"), -ct.tf([47.06, 715.7], [1, 17.95]), 1.001363),
    (models.lorenz(28, "x1"), -ct.tf([306.5, 2809], [1, 0.1044]), 2.695146),
    (models.lorenz(28, "state"), [-41.07, -13.78, 0], 1),
    (models.lorenz(28, "state"), [-154.4, 0.245, 0], 1.704425),
    (models.lorenz(28, "x1"), -34.70, 1),
    (models.lorenz(28, "x1"), -27.01, 1.248390),
    (models.lorenz(28, "x2"), -32.55, 1.002471),
    (models.lorenz(28, "x2"), -27.01, 1.098762),
    (models.lorenz(10, "x1"), -ct.tf([12.23, 67.63], [1, 5.541]), 1.002858),
    (models.lorenz(10, "x1"), -ct.tf([288.5, 2807], [1, 0.104]), 2.695147),
    (models.lorenz(10, "state"), [-4.47, -6.92, 0], 1),
    (models.lorenz(10, "state"), [-136.4, 0.24, 0], 1.704315),
    (models.lorenz(10, "x1"), -26.32, 1),
    (models.lorenz(10, "x1"), -9.01, 1.248390),
    (models.lorenz(10, "x2"), -11.53, 1),
    (models.lorenz(10, "x2"), -9.01, 1),
]


def disguised(model, T, rate=1.0, inverse=None):
    """The model on the states T x, running ``rate`` times as fast."""
    inverse = np.linalg.inv(T) if inverse is None else inverse
    A, Bw, Bu = rate * T @ model.A @ inverse, rate * T @ model.Bw, rate * T @ model.Bu
    return ck.LureSystem(A, Bw, Bu, model.Cy @ inverse, model.phi, model.Cz @ inverse)


def sped_up(K, rate):
    K = ct.ss(K)
    return ct.ss(rate * K.A, rate * K.B, K.C, K.D)


def uncontrolled(A, phi):
    """x′ = A x + φ(x)."""
    n = len(A)
    return ck.LureSystem(A, np.eye(n), np.zeros(n), np.zeros(n), phi)


def forged(certificate, **changes):
    """Altered data under a fresh seal, so that only the mathematics can refuse them."""
    return replace(certificate, _seal="", **changes)


def assert_decreases(certificate, model, K, decay=0.0):
    """Sample V > 0 and V′ < −decay · V on the simulated closed loop, near the origin and far from it."""
    loop, rng = model.closed_loop(K), np.random.default_rng(0)
    assert certificate.lyapunov(np.zeros(loop.nstates)) == 0
    for size in np.logspace(-2, 2, 60):
        x = size * rng.normal(size=loop.nstates)
        slope = loop.dynamics(0, x, np.zeros(loop.ninputs))
        step = 1e-6 * size / np.linalg.norm(slope)
        change = (certificate.lyapunov(x + step * slope) - certificate.lyapunov(x - step * slope)) / (
            2 * step
        )
        assert certificate.lyapunov(x) > 0
        assert change < -decay * certificate.lyapunov(x)
