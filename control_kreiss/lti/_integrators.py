"""Integrators that a conversion has blurred.

``control.ss`` leaves dust of about eps in place of the zeros of a companion form, so that 1/s comes out with
a pole at ±1e-16 and 1/s² with poles at ±1e-8. Balancing would magnify that dust into real dynamics. It is
removed only if the poles that become 0 were 0 to within rounding, and the response stays as it is. Both tests
are free of the states' units, so the small entries of a stiff or badly scaled model are safe.
"""

from dataclasses import replace

import numpy as np

from control_kreiss.lti._structure import balance, irreducible_blocks
from control_kreiss.lti._system import EPS, Array, System

# Dust is this small beside the largest entry in the rows and columns of its two states.
# Conversions leave up to about 50 eps.
_DUST = 256 * EPS
# Coefficient j of the blurred poles' polynomial is at most eps (this × the fastest rate)ʲ.
_RATE_FACTOR = 16
# The response may change by this share, far below any tolerance that a norm is asked for in practice.
_UNCHANGED = 1e-10
# The parts of a split double pole cancel in their sum to about √eps of their size. Real damping does not.
_CANCELLED = 1e-6


def restore_integrators(system: System) -> System:
    """The system without the dust that hides its integrators, or else the system itself."""
    if system.discrete or system.nstates < 2:
        return system
    sizes = abs(system.A)
    links = np.maximum(sizes.max(axis=1), sizes.max(axis=0))
    dust = (sizes > 0) & (sizes <= _DUST * np.maximum.outer(links, links))
    if not dust.any():
        return system
    clean = replace(system, A=np.where(dust, 0, system.A))
    count = _count_integrators(clean.A)
    if count == 0 or count == _count_integrators(system.A):
        return system
    poles = np.array(sorted(np.linalg.eigvals(system.A), key=abs))
    slow, rest = poles[:count], abs(poles[count:])
    if not rest.any():  # no pole sets a time scale, so the entries of A have to
        if not 0 < abs(np.trace(system.A)) <= _CANCELLED * abs(slow[-1]):
            return system
        rest = sizes.max(keepdims=True)
    blurred = abs(np.poly(slow / (_RATE_FACTOR * rest.max()))[1:]).max() <= EPS
    return clean if blurred and _same_response(system, clean, rest[rest > 0].min()) else system


def _count_integrators(A: Array) -> int:
    """The poles that the zero pattern alone puts at 0."""
    zero = np.diagonal(A) == 0
    if not zero.any():
        return 0
    blocks = irreducible_blocks(A)
    return int((zero & (np.bincount(blocks)[blocks] == 1)).sum())


def _same_response(first: System, second: System, rate: float) -> bool:
    point = rate * np.exp(0.5j)  # a generic point at the pace of the slowest pole that remains
    before, after = (
        G.C @ np.linalg.solve(point * np.eye(G.nstates) - G.A, G.B) for G in (balance(first), balance(second))
    )
    return bool(abs(after - before).max() <= _UNCHANGED * abs(before).max())
