"""SLICOT's AB13DD, kept to what it does reliably: naming a frequency at which the gain is high.

Its value is never used. With D ≠ 0 it can miss a peak without saying so, it tests no stability, it drops
imaginary parts, and it fails without states.
"""

import math

import numpy as np
import slycot
from slycot.exceptions import SlycotArithmeticError

from control_kreiss.lti._system import Array, System

# Tighter tolerances make it miss peaks, and Newton's method supplies the remaining digits.
_TOLERANCE = 1e-6


def ab13dd_points(system: System) -> Array:
    """Return the point s or z of AB13DD's peak, or none if that is infinite or the system is unfit."""
    n, (p, m) = system.nstates, system.D.shape
    if system.is_complex or n == 0:
        return np.empty(0, complex)
    A, B, C, D = (np.array(M, order="F") for M in (system.A, system.B, system.C, system.D))
    try:
        _, frequency = slycot.ab13dd(
            "D" if system.discrete else "C", "I", "N", "D", n, m, p, A, np.eye(n), B, C, D, _TOLERANCE
        )
    except SlycotArithmeticError:
        frequency = math.nan
    if not math.isfinite(frequency):
        return np.empty(0, complex)
    return np.array([np.exp(1j * frequency) if system.discrete else 1j * frequency])
