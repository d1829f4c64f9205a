"""Global stability from the lossless constraint xᵀ f(x) = 0, for the loop x′ = A x + f(x).

If P is the identity on every direction that f takes, then xᵀ P f(x) = xᵀ f(x) = 0, so V = xᵀ P x has

    V′ + εV = xᵀ (Aᵀ P + P A + εP) x

whatever the size of x. Those P are I + N S Nᵀ, for N orthogonal to f, and the search for S is an SDP. This is
Apkarian and Noll's test, with the span of f in place of the range of Bw, which contains it.
"""

from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np
import scipy.linalg

from control_kreiss.certificates import _sdp
from control_kreiss.certificates._loop import STABLE, Loop, StabilityCertificate, learn_nonlinearity
from control_kreiss.certificates._polynomial import Polynomial, total, variables
from control_kreiss.certificates._proof import is_positive_definite
from control_kreiss.certificates._rational import coefficient_matrix, exact, null_space, row_basis
from control_kreiss.certificates._scaling import balancing, plant_scales, subsystem
from control_kreiss.lti._convert import check_limit
from control_kreiss.lti._system import EPS, Array
from control_kreiss.lti._threads import single_threaded
from control_kreiss.nonlinear._feedback import as_controller
from control_kreiss.nonlinear._lure import LureSystem, check_model
from control_kreiss.tuning._checks import positive

# Up to n²/2 unknowns, at a cost of O(n⁶): up to a minute at this size.
MAX_STATES = 60
# A leftover of xᵀ f(x) below this share of f's coefficients is probably a rounding error in the model.
_ROUNDING = 1e3 * EPS


@dataclass(frozen=True, eq=False)
class QCCertificate(StabilityCertificate):
    """A quadratic Lyapunov function for a loop with a lossless nonlinearity, from `certify_qc`.

    Attributes
    ----------
    certified : bool
        Whether the origin was proved globally asymptotically stable. False means "not shown".
    message : str
        What was proved, or why nothing was.
    decay : float
        The ε of V′ ≤ −εV.
    P : ndarray or None
        V(x) = xᵀ P x, on the closed loop's state.

    Examples
    --------
    >>> import control_kreiss as ck
    >>> certificate = ck.certify_qc(ck.models.lorenz(), -34.7)
    >>> certificate.lyapunov([0, 3, 4]), certificate.verify()
    (25.0, True)
    """

    decay: float
    P: Array | None = field(default=None, repr=False)

    def _holds(self) -> bool:
        if not (self.certified and self.P is not None and self.decay >= 0) or power(self._loop.f).terms:
            return False
        P = _constrained(self.P, coefficient_matrix(self._loop.f))
        half = P @ self._loop.A + P * (Fraction(self.decay) / 2)
        return is_positive_definite(P) and is_positive_definite(-half - half.T)

    def _evaluate(self, states: Array) -> Array:
        return (states * (self.P @ states)).sum(axis=0)


def certify_qc(
    model: LureSystem, K: Any, *, decay: float = 0, max_states: int | None = None, solver: str = "cvxopt"
) -> QCCertificate:
    """Prove a loop globally stable from the quadratic constraint (QC) that its nonlinearity is lossless.

    Lossless means that xᵀ Bw φ(Cz x) = 0 for all x: φ moves energy between states, and neither makes nor
    destroys any. That is checked exactly. For other polynomials, use `certify_sos`.

    Parameters
    ----------
    model : LureSystem
    K : system, matrix or number
        The controller in u = K y.
    decay : float
        Also prove V′ ≤ −decay · V, so that the state shrinks at least like exp(−decay · t/2).
    max_states : int, optional
        Lifts the limit of 60 states in the closed loop. Time grows as n⁶.
    solver : {"cvxopt", "qics"}
        QICS needs the extra ``sdp``.

    Returns
    -------
    QCCertificate

    Raises
    ------
    TypeError
        If φ cannot be called on polynomial variables.

    Examples
    --------
    >>> import control_kreiss as ck
    >>> ck.certify_qc(ck.models.lorenz(), -27.01).certified
    True
    >>> ck.certify_qc(ck.models.lorenz(), -26.99).message
    'not shown: the linearised loop has a pole at 0.00908341'
    """
    check_model(model)
    controller = as_controller(K, model.Bu.shape[1], len(model.Cy))
    decay, solver = positive(decay, "decay", zero=True), _sdp.check_solver(solver)
    check_states(len(model.A) + controller.nstates, "the closed loop", max_states, MAX_STATES)
    with single_threaded():
        return certify_loop(Loop.close(model, controller, learn_nonlinearity(model)), decay, solver)


def certify_loop(loop: Loop, decay: float, solver: str) -> QCCertificate:
    reason = why_not_lossless(loop.f) or loop.obstacle()
    if reason is None:
        reason = "no quadratic Lyapunov function was found" + f" with decay={decay:g}" * (decay > 0)
        try:
            P = _search(loop, decay, solver)
        except _sdp.SolverFailure as failure:
            P, reason = None, f"{reason}, as {failure}"
        certificate = QCCertificate(True, STABLE + f", with V′ ≤ −{decay:g} V" * (decay > 0), loop, decay, P)
        if certificate.verify():
            return certificate
    return QCCertificate(False, f"not shown: {reason}", loop, decay)


def check_states(nstates: int, what: str, max_states: Any, default: int) -> None:
    limit = check_limit(max_states, "max_states", default)
    if nstates > limit:
        raise ValueError(
            f"{what} has {nstates} states, above the limit of {limit:.0f} for an SDP, whose time grows as "
            f"n⁶. Reduce the model, or pass max_states={nstates} to lift the limit"
        )


def power(f: tuple[Polynomial, ...]) -> Polynomial:
    """xᵀ f(x)."""
    return total(x * entry for x, entry in zip(variables(len(f)), f, strict=True))


def why_not_lossless(f: tuple[Polynomial, ...]) -> str | None:
    leftover = power(f).terms
    if not leftover:
        return None
    monomial = max(leftover, key=lambda monomial: abs(leftover[monomial]))
    factors = [f"x[{k}]" + f"^{monomial.count(k)}" * (monomial.count(k) > 1) for k in sorted(set(monomial))]
    reason = f"φ is not lossless, as xᵀ Bw φ has the term {float(leftover[monomial]):.3g} {' '.join(factors)}"
    if abs(leftover[monomial]) < _ROUNDING * max(abs(c) for entry in f for c in entry.terms.values()):
        return f"{reason}. That is of the size of rounding: write φ so that its terms cancel exactly"
    return f"{reason}. Try certify_sos"


def aligned_basis(directions: Array) -> tuple[Array, int]:
    """An orthogonal matrix whose first r columns span the exact rows of ``directions``, and r."""
    along, across = row_basis(directions)[0].T, null_space(directions)[0]
    return np.hstack([np.linalg.qr(M.astype(float))[0] for M in (along, across)]), along.shape[1]


def _constrained(P: Array, directions: Array) -> Array:
    """The exact I + N S Nᵀ that shares its free entries with P. It differs from a good P only by rounding."""
    N, free = null_space(directions)
    identity = exact(np.eye(len(P)))
    S = ((exact(P) + exact(P.T)) / 2 - identity)[np.ix_(free, free)]
    return identity + N @ S @ N.T


def _search(loop: Loop, decay: float, solver: str) -> Array | None:
    """A candidate for P, or None where a condition that needs no SDP already fails."""
    Q, r = aligned_basis(coefficient_matrix(loop.f))
    n = len(Q)
    if r == n:
        return np.eye(n)
    A = Q.T @ loop.A.astype(float) @ Q + decay / 2 * np.eye(n)
    scales = plant_scales(A, np.zeros((n, 0)), np.zeros((0, n)), r)[0]
    A = A * scales / scales[:, None]
    # S is a storage function of the free states, seen from the others: balancing brings it near I.
    if np.linalg.eigvals(A[r:, r:]).real.max() >= 0:
        return None
    T, left = balancing(subsystem(A, np.arange(n) >= r))
    A = scipy.linalg.block_diag(np.eye(r), left) @ A @ scipy.linalg.block_diag(np.eye(r), T)
    if (np.diagonal(A) >= 0).any():
        return None
    factor = left / scales[r:] @ Q[:, r:].T
    P = Q[:, :r] @ Q[:, :r].T + factor.T @ _widest_margin(A, r, solver) @ factor
    return (P + P.T) / 2


def _widest_margin(A: Array, r: int, solver: str) -> Array:
    """S for which Aᵀ P + P A, with P = diag(I, S), is most negative relative to each state's own rate."""
    pc, n = _sdp.picos(), len(A)
    S, weight, margin = pc.SymmetricVariable("S", n - r), pc.RealVariable("weight"), pc.RealVariable("margin")
    P = _sdp.embedded(S, r, weight)
    speeds = np.sqrt(-np.diagonal(A))
    half = _sdp.constant(np.diag(1 / speeds)) * P * _sdp.constant(A / speeds)
    constraints = [-half - half.T >> margin * pc.I(n), S >> margin * pc.I(n - r), weight >= margin]
    _sdp.minimize(-margin, [*constraints, pc.trace(S) + weight <= n], solver)
    return _sdp.value(S) / max(_sdp.value(weight).item(), EPS)
