"""The transient peak: the supremum over time of the norm of the impulse response."""

from typing import Any

import numpy as np

from control_kreiss.lti._convert import as_system
from control_kreiss.lti._impulse import Impulse
from control_kreiss.lti._stability import Split, split_or_warn
from control_kreiss.lti._system import EPS, Array, System
from control_kreiss.lti._threads import single_threaded
from control_kreiss.norms._bounds import TransientPeakBounds, warn_if_wide
from control_kreiss.norms._options import check_rtol, corners
from control_kreiss.norms._time_gauge import Gauge
from control_kreiss.norms._time_grid import dyadic_edges
from control_kreiss.norms._time_maxima import highest_point
from control_kreiss.norms._time_rounding import (
    ERROR_BATCHES,
    ERROR_RTOL,
    RoundedResponse,
    normalised,
    widened,
)
from control_kreiss.norms._time_search import OUT_OF_SAMPLES, PROOF_BATCHES, PeakSearch, Survey
from control_kreiss.norms._time_undamped import recurrence

# The shares of rtol for the search, for that of the undamped modes within it, and for rounding.
_SEARCH_SHARE, _UNDAMPED_SHARE, _ROUNDING_SHARE = 1 / 2, 1 / 8, 1 / 8
# Two ways of computing one norm agree to this.
_SAME = 16 * EPS


def transient_peak_norm(
    sys: Any,
    *,
    rtol: float = 1e-6,
    input_norm: float = 2,
    output_norm: float = 2,
    dt: float | None = None,
    max_states: int | None = None,
    max_sign_vectors: int | None = None,
) -> float:
    """Return the largest norm that the impulse response reaches: the supremum over t ≥ 0 of ‖C e^{At} B‖.

    In discrete time it is the largest of ‖D‖ and all ‖C Aᵏ B‖. For a matrix A alone it is the worst-case
    transient growth. The value is global, and proved: see `transient_peak_bounds`.

    Parameters
    ----------
    sys : StateSpace, TransferFunction, scipy.signal system, tuple or square matrix
        A tuple is (A, B, C) or (A, B, C, D), and a matrix A stands for (A, I, I). Arrays may be complex or
        sparse. Poles may lie on the stability boundary, so ``G / s`` gives the peak of the step response of G.
    rtol : float, optional
        The supremum is at most ``1 + rtol`` times the result.
    input_norm, output_norm : {1, 2, inf}, optional
        The vector norms. Input 1 is a maximum over columns and output inf one over rows. Input inf, with
        output 2 or 1, is a maximum over sign vectors, for real systems.
    dt : float, optional
        The sampling time of arrays in discrete time.
    max_states, max_sign_vectors : int, optional
        Lift the limits on the size of the problem.

    Returns
    -------
    float
        The norm; inf if the response grows without bound, or if D ≠ 0 in continuous time.

    Warns
    -----
    StabilityWarning
        If a pole makes the norm infinite.
    AccuracyWarning
        If the value cannot be proved to within ``rtol``.

    See Also
    --------
    transient_peak_bounds, kreiss_norm, peak_gain_norm

    Examples
    --------
    >>> import control as ct
    >>> import control_kreiss as ck
    >>> round(ck.transient_peak_norm([[-1, 100], [0, -2]]), 4)
    25.0063

    The peak of a step response:

    >>> round(ck.transient_peak_norm(ct.tf(1, [1, 1, 1]) / ct.tf("s")), 4)
    1.163
    """
    return transient_peak_bounds(
        sys,
        rtol=rtol,
        input_norm=input_norm,
        output_norm=output_norm,
        dt=dt,
        max_states=max_states,
        max_sign_vectors=max_sign_vectors,
    ).lower


def transient_peak_bounds(
    sys: Any,
    *,
    rtol: float = 1e-6,
    input_norm: float = 2,
    output_norm: float = 2,
    dt: float | None = None,
    max_states: int | None = None,
    max_sign_vectors: int | None = None,
) -> TransientPeakBounds:
    """Return a proved bracket on the transient peak, with the worst time and directions.

    The parameters and warnings are those of `transient_peak_norm`.

    Returns
    -------
    TransientPeakBounds
        ``lower`` is attained, and ``upper`` is at most ``lower * (1 + rtol)`` unless an AccuracyWarning says
        otherwise. Where the supremum is a limit, as for a step response without overshoot, ``time`` is one by
        which the response has settled. Where a pole makes the norm infinite, so is ``time``, and the
        directions are NaN.

    Examples
    --------
    >>> import control_kreiss as ck
    >>> bounds = ck.transient_peak_bounds([[-1, 100], [0, -2]])
    >>> round(bounds.time, 3), bounds.upper <= bounds.lower * (1 + 1e-6)
    (0.693, True)
    >>> abs(bounds.input_direction).round(2)
    array([0.02, 1.  ])
    """
    rtol = check_rtol(rtol)
    system = as_system(sys, dt=dt, max_states=max_states, allow_matrix=True)
    gauge = Gauge(*corners(system, input_norm, output_norm, max_sign_vectors=max_sign_vectors))
    with single_threaded():
        bounds, reason = _transient_peak(system, gauge, rtol)
    warn_if_wide("the transient peak", bounds.lower, bounds.upper, rtol, reason)
    return bounds


def _transient_peak(system: System, gauge: Gauge, rtol: float) -> tuple[TransientPeakBounds, str]:
    """The bounds, and why they may be wide if rounding is not the reason."""
    scaled, gain = normalised(system)
    time, sample, reason = 0.0, scaled.C @ scaled.B, ""
    lower = upper = gauge(sample[None])[0]
    if not _only_contracts(scaled, gauge, lower):
        split = split_or_warn(scaled, allow_boundary=True)
        if split is None:
            unknown = np.full(system.ninputs, np.nan), np.full(system.noutputs, np.nan)
            return TransientPeakBounds(np.inf, np.inf, np.inf, *unknown), reason
        if system.discrete or not system.D.any():
            semigroup = gauge.is_spectral and _is_identity(scaled.B) and _is_identity(scaled.C)
            lower, upper, time, sample, reason = _search(split, gauge, rtol, semigroup)
    if system.discrete:
        direct = gauge(system.D[None])[0]
        if direct >= gain * lower:
            return _bounds(direct, max(direct, gain * upper), 0.0, system.D, gauge), reason
        time = (time + 1) * system.dt
    elif system.D.any():
        return _bounds(np.inf, np.inf, 0.0, system.D, gauge), reason
    return _bounds(gain * lower, gain * upper, time, sample, gauge), reason


def _search(
    split: Split, gauge: Gauge, rtol: float, semigroup: bool
) -> tuple[float, float, float, Array, str]:
    """Lower and upper bounds, the worst time with its sample, and the reason if the budget ran out."""
    if not split.stable.nstates + split.boundary.nstates:
        return 0.0, 0.0, 0.0, split.system.D, ""
    response = RoundedResponse(split)
    impulse = response.impulse
    survey = _survey(split, impulse, gauge, rtol, semigroup)
    time, height = highest_point(impulse, gauge, survey)

    def measure(error: Impulse) -> float:
        horizon = min(max(survey.horizon, time), error.lifetime())
        return PeakSearch(error, gauge, ERROR_RTOL).run(horizon, ERROR_BATCHES, periodic=True).upper

    negligible = _ROUNDING_SHARE * rtol * height
    allowance = response.allowance(negligible, measure, stretch=gauge.stretch, horizon=survey.horizon)
    lower, upper = widened(height, max(survey.upper, height), allowance, negligible)
    return lower, upper, time, impulse.at(np.array([time]))[0], "" if survey.complete else OUT_OF_SAMPLES


def _survey(split: Split, impulse: Impulse, gauge: Gauge, rtol: float, semigroup: bool) -> Survey:
    horizon = impulse.lifetime()
    if split.boundary.nstates:
        undamped = recurrence(split.boundary, gauge, _UNDAMPED_SHARE * rtol, not split.system.is_complex)
        search = PeakSearch(impulse, gauge, _SEARCH_SHARE * rtol, undamped.ceiling)
        search.visit(np.unique(undamped.after(dyadic_edges(impulse, horizon))))
        horizon = max(horizon, undamped.horizon)
    else:
        search = PeakSearch(impulse, gauge, _SEARCH_SHARE * rtol)
    return search.run(horizon, PROOF_BATCHES, semigroup=semigroup)


def _only_contracts(system: System, gauge: Gauge, initial: float) -> bool:
    """Whether no state grows in the 2-norm while the initial height is already all that ‖C‖ ‖B‖ allows."""
    A = system.A
    if not len(A):
        return True
    if not initial >= gauge.stretch * np.linalg.norm(system.C, 2) * np.linalg.norm(system.B, 2) * (1 - _SAME):
        return False
    if system.discrete:
        return bool(np.linalg.norm(A, 2) <= 1)
    # Cholesky's test is accurate in each state's own scale. The shift lets an exactly lossless state pass.
    try:
        np.linalg.cholesky(np.finfo(float).tiny * np.eye(len(A)) - (A + A.conj().T))
    except np.linalg.LinAlgError:
        return False
    return True


def _is_identity(M: Array) -> bool:
    return np.array_equal(M, np.eye(len(M)))


def _bounds(lower: float, upper: float, time: float, sample: Array, gauge: Gauge) -> TransientPeakBounds:
    return TransientPeakBounds(lower, upper, time, *gauge.attained(sample)[1:])
