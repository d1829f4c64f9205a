"""The Kreiss system norm: the supremum of f = φ(x) ‖C (sI − A)⁻¹ B‖ outside the stability boundary.

A local search gives the value. The proof has three parts: a tail bound far from the boundary, a head bound next
to undamped modes, and between them cells or, for wide channels, lines.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from control_kreiss.lti._convert import as_system
from control_kreiss.lti._rounding import resolvents
from control_kreiss.lti._stability import Split, split_or_warn, split_system
from control_kreiss.lti._system import System
from control_kreiss.lti._threads import single_threaded
from control_kreiss.norms._allowance import SEARCH_SHARE, attained_gain
from control_kreiss.norms._bounds import KreissBounds, warn_if_wide
from control_kreiss.norms._induced import InducedNorm
from control_kreiss.norms._kreiss_cells import bound_by_cells
from control_kreiss.norms._kreiss_head import UndampedModes, rejoined
from control_kreiss.norms._kreiss_lines import bound_by_lines
from control_kreiss.norms._kreiss_search import TIE, Search, Worst
from control_kreiss.norms._kreiss_tail import dissipative_tail, markov_tail
from control_kreiss.norms._options import check_rtol, corners
from control_kreiss.norms._plane import Plane

# A line replaces about a hundred cells. It is cheaper once G has more than this many singular values, and
# more than this share of the states.
_MAX_CELL_WIDTH, _MAX_CELL_SHARE = 12, 1 / 3
_INFINITY = complex(math.inf, 0)
_OUT_OF_BUDGET = "the proof ran out of its budget on a very flat maximum; ask for a larger rtol"


def kreiss_norm(
    sys: Any,
    *,
    rtol: float = 1e-6,
    input_norm: float = 2,
    output_norm: float = 2,
    dt: float | None = None,
    max_states: int | None = None,
    max_sign_vectors: int | None = None,
) -> float:
    """Compute the Kreiss system norm, with a proof that no point is worse.

    It is the supremum of Re s · ‖G(s)‖ over Re s > 0, and ``inf`` if D ≠ 0. In discrete time it is the larger
    of ‖D‖ and the supremum of (abs(z) − 1) ‖C (zI − A)⁻¹ B‖ outside the unit circle. With n states, the peak
    of the impulse response lies between the norm and e·n times the norm.

    Parameters
    ----------
    sys : StateSpace, TransferFunction, scipy.signal system, tuple or square matrix
        The system. A tuple is (A, B, C) or (A, B, C, D), whose arrays may be complex or sparse. A matrix A
        stands for B = C = I, which gives its Kreiss constant. Simple poles on the boundary are allowed.
    rtol : float, optional
        The norm is proved to be at most ``1 + rtol`` times the result.
    input_norm, output_norm : {2, 1, inf}, optional
        The vector norms. Input 1 takes the worst column and output ``inf`` the worst row. Input ``inf``, with
        output 2 or 1, takes the worst vector of signs, for real systems. Other pairs are refused.
    dt : float, optional
        The sampling time, for arrays in discrete time.
    max_states, max_sign_vectors : int, optional
        Lift the limits of 2,000 states and 4,096 sign vectors.

    Returns
    -------
    float
        A value that is attained, or approached in a limit.

    Warns
    -----
    StabilityWarning
        If a pole makes the norm infinite.
    AccuracyWarning
        If `rtol` could not be proved. The message gives the bracket that was.

    See Also
    --------
    kreiss_bounds, transient_peak_norm

    References
    ----------
    P. Apkarian and D. Noll, *Minimizing transients via the Kreiss system norm*.

    Examples
    --------
    >>> import control as ct
    >>> import control_kreiss as ck
    >>> round(ck.kreiss_norm(ct.tf([1, -8], [1, 1, 5])), 6)
    1.135045
    >>> round(ck.kreiss_norm([[0.9, 1], [0, 0.9]], dt=1), 6)
    2.6
    """
    return kreiss_bounds(
        sys,
        rtol=rtol,
        input_norm=input_norm,
        output_norm=output_norm,
        dt=dt,
        max_states=max_states,
        max_sign_vectors=max_sign_vectors,
    ).lower


def kreiss_bounds(
    sys: Any,
    *,
    rtol: float = 1e-6,
    input_norm: float = 2,
    output_norm: float = 2,
    dt: float | None = None,
    max_states: int | None = None,
    max_sign_vectors: int | None = None,
) -> KreissBounds:
    """Bracket the Kreiss system norm, and find the point and the directions that attain it.

    Parameters
    ----------
    sys, rtol, input_norm, output_norm, dt, max_states, max_sign_vectors
        As for `kreiss_norm`.

    Returns
    -------
    KreissBounds
        With ``upper <= lower * (1 + rtol)``, unless an `AccuracyWarning` says otherwise. Where the supremum
        is a limit at an undamped pole, ``point`` lies just outside that pole. Where a pole makes the norm
        infinite, the point and the directions are NaN.

    Warns
    -----
    StabilityWarning, AccuracyWarning
        As for `kreiss_norm`.

    Examples
    --------
    >>> import numpy as np
    >>> import control_kreiss as ck
    >>> A = np.array([[-1.0, 8.0], [0.0, -1.0]])
    >>> bounds = ck.kreiss_bounds(A)
    >>> round(bounds.lower, 6), bounds.upper <= bounds.lower * (1 + 1e-6)
    (2.125, True)
    >>> s, u, v = bounds.point, bounds.output_direction, bounds.input_direction
    >>> round(s.real * float(abs(u.conj() @ np.linalg.solve(s * np.eye(2) - A, v))), 6)
    2.125
    """
    system = as_system(sys, dt=dt, max_states=max_states, allow_matrix=True)
    rtol = check_rtol(rtol)
    norm = InducedNorm(*corners(system, input_norm, output_norm, max_sign_vectors=max_sign_vectors))
    with single_threaded():
        split = split_or_warn(system, allow_boundary=True)
        if split is None:
            unknown = np.full(system.ninputs, math.nan), np.full(system.noutputs, math.nan)
            return KreissBounds(math.inf, math.inf, complex(math.nan, math.nan), *unknown)
        if system.D.any() and not system.discrete:
            return KreissBounds(math.inf, math.inf, _INFINITY, *norm.attained(system.D)[1:])
        worst, upper, reason = _bracket(system, split, norm, rtol)
    warn_if_wide("the Kreiss norm", worst.value, upper, rtol, reason)
    return KreissBounds(worst.value, upper, worst.point, worst.v.astype(complex), worst.u.astype(complex))


def kreiss_worst(
    system: System, rtol: float, *, input_norm: Any = 2, output_norm: Any = 2
) -> tuple[float, complex]:
    """Return the Kreiss norm and its point, which may be infinite, without warnings. A continuous D is ignored."""
    split = split_system(system, allow_boundary=True)
    if isinstance(split, str):
        return math.inf, _INFINITY
    worst = _bracket(system, split, InducedNorm(*corners(system, input_norm, output_norm)), rtol)[0]
    return worst.value, worst.point


def _bracket(given: System, split: Split, norm: InducedNorm, rtol: float) -> tuple[Worst, float, str]:
    """Return the worst case, the upper bound, and why that is wide if the budget is to blame."""
    limits = [given.C @ given.B, given.D] if given.discrete else [given.C @ given.B]
    limit = max((_limit(norm, M) for M in limits), key=lambda worst: worst.value)
    system, schur = rejoined(split)
    if not system.nstates:
        return limit, limit.value, ""
    level = limit.value * (1 + SEARCH_SHARE * rtol)
    if dissipative_tail(given, norm, level) == 0:
        return limit, level, ""
    modes = UndampedModes(split, norm) if split.boundary.nstates else None
    if modes is not None and modes.limit.value > TIE * limit.value:
        limit = modes.limit
    for resolvent in resolvents(system, schur):
        head = 0.0 if modes is None else modes.head(limit.value * (1 + rtol * SEARCH_SHARE))
        search = Search(Plane(resolvent, symmetric=not given.is_complex, floor=head), norm, limit, rtol)
        if head == math.inf:
            return limit, search.level, ""
        search.explore()
        if search.rounding <= (1 - SEARCH_SHARE) * rtol * search.best.value:
            break
    if search.best.value == 0:  # a rational function that is exactly zero on every ladder
        return limit, 0.0, ""
    upper = _prove(given, split, search, modes)
    reason = _OUT_OF_BUDGET if upper > search.level else ""
    return _confirm(search), upper + search.rounding, reason


def _limit(norm: InducedNorm, M: Any) -> Worst:
    value, v, u = norm.attained(M)
    return Worst(value, _INFINITY, v, u)


def _prove(given: System, split: Split, search: Search, modes: UndampedModes | None) -> float:
    """Return an upper bound on f for the decomposed system."""
    norm, level = search.norm, search.level
    # Balancing hides that a matrix is dissipative, and lowers the norms in the other bound.
    tail = min(dissipative_tail(given, norm, level), markov_tail(split.system, norm, level))
    head = 0.0 if modes is None else modes.head(level)
    if head >= tail:
        return level
    if tail == math.inf:
        return math.inf
    low, high = (math.log1p(head), math.log1p(tail)) if given.discrete else (head, tail)
    width = min(given.D.shape)
    wide = norm.is_spectral and width > max(_MAX_CELL_WIDTH, _MAX_CELL_SHARE * split.system.nstates)
    return (bound_by_lines if wide else bound_by_cells)(search, low, high)


def _confirm(search: Search) -> Worst:
    """Return the best point with its value recomputed, and count the rounding error found there."""
    best, plane = search.best, search.plane
    if best.s is None:
        return best
    weight = abs(best.point) - 1 if plane.discrete else best.point.real
    value = weight * attained_gain(plane, best.point, best.u, best.v)
    search.measure_rounding(np.array([best.s]), np.array([best.value]))
    search.rounding = max(search.rounding, value - best.value)
    return replace(best, value=value)
