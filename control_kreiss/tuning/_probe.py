"""The size of a system's response, for choosing scales."""

import numpy as np

from control_kreiss.lti._resolvent import Resolvent
from control_kreiss.lti._system import Array, System

# Off the axis neither a resonance nor a zero distorts the gain, and no stable pole can be hit.
_RAY = np.exp(1.1j)


def probe(system: System, frequencies: Array) -> Array:
    """The response at points s of these moduli on a ray into the right half-plane."""
    s = _RAY * frequencies
    return Resolvent(system).response(np.exp(s * system.dt) if system.discrete else s)
