"""The H∞ norm: the highest local maximum, then a proof that nothing is higher."""

import math

import numpy as np

from control_kreiss.lti._resolvent import Resolvent
from control_kreiss.lti._system import System
from control_kreiss.norms._hinf_peaks import frequency_grid, hinf_summits
from control_kreiss.norms._line import LineBound, bound_by_level_set, bound_by_samples
from control_kreiss.norms._plane import Plane
from control_kreiss.norms._summits import is_wide


def hinf_worst(system: System, rtol: float) -> tuple[float, float]:
    """Return the H∞ norm of a strictly stable system and its frequency ω, which may be infinite.

    The worst point is s = iω, or z = exp(iω dt).
    """
    best = boundary_bound(Plane(Resolvent(system)), rtol)
    return best.lower, best.s.imag / (system.dt or 1)


def boundary_bound(plane: Plane, rtol: float) -> LineBound:
    """Return a bracket on the H∞ norm of a strictly stable system, as decomposed."""
    system = plane.resolvent.system
    direct = float(np.linalg.norm(system.D, 2))
    if not (system.B.any() and system.C.any()):
        return LineBound(direct, 0j, direct)
    best = LineBound(0.0, 0j) if plane.discrete else LineBound(direct, complex(0, math.inf))
    found = hinf_summits(plane, np.empty(0, complex))
    for s, value in zip(found.s.tolist(), found.sigma[:, 0].tolist(), strict=True):
        if value >= best.lower:
            best = LineBound(value, s)
    if not is_wide(plane) or best.lower == 0:
        best = bound_by_samples(plane, best, frequency_grid(plane), rtol)
    return best if best.upper < math.inf else bound_by_level_set(plane, best, rtol)
