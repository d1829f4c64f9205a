"""Undamped modes: the limit of f = φ(x) ‖G‖ at each, and how near the boundary a search has to go.

Write G = Gₛ + Σ Rⱼ/(s − μⱼ). No point is nearer than φ to a pole μⱼ, and a point whose nearest pole is μᵢ is at
least |μᵢ − μⱼ|/2 from the others. So there

    f ≤ ‖Rᵢ‖ + φ (‖Gₛ‖∞ + Σ 2 ‖Rⱼ‖ / |μᵢ − μⱼ|),   and f tends to ‖Rᵢ‖ as the point falls straight onto μᵢ.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.linalg

from control_kreiss.lti._rounding import resolvents
from control_kreiss.lti._schur import Schur
from control_kreiss.lti._stability import Split
from control_kreiss.lti._system import EPS, Array, System
from control_kreiss.norms._hinf import boundary_bound
from control_kreiss.norms._induced import InducedNorm
from control_kreiss.norms._kreiss_search import Worst
from control_kreiss.norms._plane import Plane

# ‖Gₛ‖∞ only scales the head, so a loose bound serves.
_STABLE_RTOL = 0.1


class UndampedModes:
    """The boundary part of a split that has one."""

    def __init__(self, split: Split, norm: InducedNorm) -> None:
        self._boundary, self._norm = split.boundary, norm
        self._poles = np.unique(split.boundary.A.diagonal())
        self._sizes = np.array([norm(self._residue(pole)[None])[0] for pole in self._poles])
        gaps = np.abs(self._poles[:, None] - self._poles)
        np.fill_diagonal(gaps, math.inf)
        self._slopes = (2 * self._sizes / gaps).sum(axis=1)
        if split.stable.nstates:
            stable = next(resolvents(replace(split.stable, D=0 * split.stable.D), split.schur))
            self._slopes += norm.stretch * boundary_bound(Plane(stable), _STABLE_RTOL).upper

    @cached_property
    def limit(self) -> Worst:
        """The highest limit, at a point so near its pole that f and the limit agree to eight digits."""
        top = self._sizes.argmax()
        value, v, u = self._norm.attained(self._residue(self._poles[top]))
        reach = value / self._slopes[top] if self._slopes[top] > 0 else 1.0
        step = math.sqrt(EPS) * reach
        if self._boundary.discrete:  # rounding z costs eps/step, so share the error evenly
            return Worst(value, self._poles[top] * (1 + math.sqrt(EPS * reach)), v, u)
        return Worst(value, self._poles[top] + step, v, u)

    def head(self, level: float) -> float:
        """Return a φ up to which f ≤ level."""
        with np.errstate(divide="ignore"):
            return float(((level - self._sizes) / self._slopes).min())

    def _residue(self, pole: complex) -> Array:
        own = self._boundary.A.diagonal() == pole
        return self._boundary.C[:, own] @ self._boundary.B[own]


def rejoined(split: Split) -> tuple[System, Schur]:
    """Return the strictly proper part with its undamped modes exactly on the boundary, and its Schur form."""
    stable, boundary = split.stable, split.boundary
    if not boundary.nstates:
        return replace(stable, D=0 * stable.D), split.schur
    schur = split.schur.triangular()
    stable = schur.transform(stable)
    T = scipy.linalg.block_diag(stable.A, boundary.A)
    B, C = np.vstack([stable.B, boundary.B]), np.hstack([stable.C, boundary.C])
    return System(T, B, C, 0 * stable.D, stable.dt), Schur(T, np.eye(len(T), dtype=complex))
