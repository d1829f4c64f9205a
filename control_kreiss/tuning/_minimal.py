"""A transfer matrix is realised entry by entry, which copies shared poles. No loop could move the copies."""

import control as ct
import numpy as np

from control_kreiss.lti._algebra import continuous_poles
from control_kreiss.lti._structure import balance
from control_kreiss.lti._system import System
from control_kreiss.tuning._probe import probe

# Poles of different entries that agree to about this are one pole, blurred by rounding in the coefficients.
_RANK_TOLERANCE = 1e-11


def without_copies(system: System) -> System:
    """A minimal realisation, or the given one if that is minimal."""
    rates = np.abs(continuous_poles(np.linalg.eigvals(system.A), system.dt))
    fastest = rates.max() or 1.0
    # The reduction mixes the states, so signals in small units are first made as large as the others.
    sizes = np.abs(probe(system, np.array([min(fastest, 1 / system.dt) if system.dt else fastest])))[0]
    rows = sizes.max(axis=1, keepdims=True)
    rows[rows == 0] = 1
    columns = (sizes / rows).max(axis=0)
    columns[columns == 0] = 1
    G = balance(System(system.A, system.B / columns, system.C / rows, system.D, system.dt))
    least = ct.ss(G.A, G.B, G.C, 0, remove_useless_states=False).minreal(_RANK_TOLERANCE)
    if least.nstates == G.nstates:
        return system
    return System(least.A, least.B * columns, rows * least.C, G.D, G.dt)
