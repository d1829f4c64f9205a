"""The impulse response g(t) = C e^{At} B, or C Aᵗ B at whole t, with its derivatives and envelopes.

In discrete time a derivative is a forward difference, so the generator is G = A − I in place of A, and sums stand
for integrals. The envelope of a mode is its own modulus. For the core, and f any derivative of its response,

    sup over t ≥ a of ‖f‖² ≤ 2 ‖f‖_{L2[a, ∞)} ‖f′‖_{L2[a, ∞)},

and the observability Gramian gives both factors from the state at a.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from control_kreiss.lti._decouple import Decoupled, decouple, exponents
from control_kreiss.lti._gramians import observability_factor
from control_kreiss.lti._ladder import Ladder
from control_kreiss.lti._schur import Schur, schur_form
from control_kreiss.lti._structure import balance
from control_kreiss.lti._system import EPS, Array, System

# Samples carry the even derivatives below this order, and an envelope of the derivative of this order.
ORDER = 8
_EVEN = np.arange(0, ORDER, 2)
# A mode that turns by more than this many radians in a step is better bounded by its modulus than interpolated.
_MAX_TURN = 2.0
# A mode has ended after this many time constants. Stopping there also keeps subnormal numbers out.
_TIME_CONSTANTS = 230.0
# The most numbers in a table of residues, and in the work arrays of one batch of times.
_MAX_NUMBERS = 2**19


class ModalSum:
    """Σᵢ fᵢ cᵢ bᵢᵀ for many rows f of factors; of complex terms, with ``real``, only the real part."""

    def __init__(self, C: Array, B: Array, real: bool = False) -> None:
        self._shape, self._real = (len(C), B.shape[1]), real
        self._C: Array | None = np.ascontiguousarray(C)
        if C.size * B.shape[1] <= _MAX_NUMBERS:
            self._C, B = None, (C.T[:, :, None] * B[:, None]).reshape(len(B), len(C) * B.shape[1])
        # Re(f b) is the dot product of the pairs of floats in f and in conj(b).
        self._B = np.ascontiguousarray(B.T.conj()).view(float).T if real else B

    def __call__(self, factors: Array) -> Array:
        rows = factors
        if self._C is not None:
            rows = (factors[:, None] * self._C).reshape(-1, factors.shape[1])
        return ((rows.view(float) if self._real else rows) @ self._B).reshape(len(factors), *self._shape)


class Modes:
    """Σᵢ cᵢ bᵢᵀ e^{λᵢt}. A real response keeps one of each conjugate pair, doubled, and is the real part."""

    def __init__(self, poles: Array, B: Array, C: Array, discrete: bool, real: bool) -> None:
        if real:
            upper = poles.imag >= 0
            poles, B, C = poles[upper], B[upper], C[:, upper] * np.where(poles[upper].imag > 0, 2, 1)
        self.poles, self.B, self.C = poles.astype(complex), B.astype(complex), C.astype(complex)
        self.real = real
        self.exponents = exponents(self.poles, discrete)
        if discrete:  # floats cannot lie exactly on the unit circle
            self.exponents.real[abs(self.exponents.real) <= 2 * EPS] = 0
        self.decays = -self.exponents.real
        self.rates = self.poles - 1 if discrete else self.poles

    def at(self, times: Array) -> Array:
        """The factors e^{λᵢt}, one row for each time."""
        powers = times[:, None] * self.exponents
        return np.exp(powers, out=np.zeros_like(powers), where=powers.real > -_TIME_CONSTANTS)

    def moduli(self, times: Array) -> Array:
        """The moduli of the factors."""
        powers = times[:, None] * -self.decays
        return np.exp(powers, out=np.zeros_like(powers), where=powers > -_TIME_CONSTANTS)

    @cached_property
    def response(self) -> ModalSum:
        return ModalSum(self.C, self.B, self.real)

    @cached_property
    def antiderivative(self) -> ModalSum:
        return ModalSum(self.C / self.rates, self.B, self.real)

    @cached_property
    def fastest(self) -> float:
        """The unit of `derivatives`, which keeps their powers within the range of floats."""
        return abs(self.rates).max(initial=0) or 1.0

    @cached_property
    def derivatives(self) -> ModalSum:
        """The even derivatives, stacked like further outputs."""
        powers = (self.rates / self.fastest) ** _EVEN[:, None, None]
        return ModalSum((powers * self.C).reshape(len(_EVEN) * len(self.C), len(self.B)), self.B, self.real)


class Core:
    """C e^{Tt} B for T in Schur form. States are (k, m, n) arrays: one row for each time and input."""

    def __init__(self, T: Array, B: Array, C: Array, discrete: bool) -> None:
        self.system = System(T, B, C, np.zeros((len(C), B.shape[1])), float(discrete))
        self.ladder = Ladder(T, discrete)
        self.generator = T - np.eye(len(T)) if discrete else T
        self.fastest = abs(self.generator).sum(axis=0).max()
        self._series = self.ladder.series(B.T)

    def states(self, times: Array) -> Array:
        return self.ladder.states(self._series, times)

    def energies(self, states: Array) -> Array:
        """The L2 norm of each input's response from these states on."""
        return np.linalg.norm(observe(self.observability, states), axis=1)

    def envelope(self, states: Array, order: int) -> Array:
        """A bound on each input's response (order 0) or derivative (ORDER, in units of `fastest`) from here on."""
        norms = [np.linalg.norm(observe(rows, states), axis=1) for rows in self._envelope_rows[order]]
        return np.sqrt(2 * self.fastest * norms[0]) * np.sqrt(norms[1])

    @cached_property
    def observability(self) -> Array:
        """L such that ‖L x‖ is the L2 norm of the response from the state x."""
        T = self.system.A
        return observability_factor(self.system, Schur(T, np.eye(len(T)))).conj().T

    @cached_property
    def antiderivative(self) -> Array:
        return np.linalg.solve(self.generator.T, self.system.C.T).T

    @cached_property
    def derivatives(self) -> Array:
        """The output rows of the even derivatives, stacked, in units of `fastest`."""
        rows = [self.system.C]
        for _ in _EVEN[1:]:
            rows.append(rows[-1] @ self._square)
        return np.vstack(rows)

    @cached_property
    def _square(self) -> Array:
        return np.linalg.matrix_power(self.generator / self.fastest, 2)

    @cached_property
    def _envelope_rows(self) -> dict[int, tuple[Array, Array]]:
        rows = {0: self.observability}
        rows[ORDER] = rows[0] @ np.linalg.matrix_power(self._square, ORDER // 2)
        return {order: (L, L @ (self.generator / self.fastest)) for order, L in rows.items()}


def observe(C: Array, states: Array) -> Array:
    """C times each state, as a (k, p, m) array."""
    k, m, n = states.shape
    return (states.reshape(k * m, n) @ C.T).reshape(k, m, len(C)).swapaxes(1, 2)


@dataclass(frozen=True, eq=False)
class Samples:
    """g at k times as a smooth part, which a step h resolves, and a ripple of the modes that it does not.

    Attributes
    ----------
    exact : (k, p, m) array
        g itself, or its antiderivative that vanishes at infinity.
    smooth : (k, ORDER/2, p, m) array
        hʲ times the derivative of order j = 0, 2, … of the smooth part.
    ripple, remainder : (k, modes) arrays
        The moduli of the factors of the ripple, and of h^ORDER times that derivative of the smooth modes.
    core_remainder : (k, m) array
        The same bound for the core's response to each input. All three hold from each time on.
    """

    exact: Array
    smooth: Array
    ripple: Array
    remainder: Array
    core_remainder: Array


@dataclass(frozen=True, eq=False)
class Impulse:
    """An impulse response, as the sum of modes and, where A has ill-conditioned poles, a core."""

    modes: Modes
    core: Core | None
    discrete: bool

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.modes.C), self.modes.B.shape[1]

    @cached_property
    def batch(self) -> int:
        """How many times to sample at once, so that memory does not grow with their number."""
        p, m = self.shape
        modes, core = len(self.modes.poles), len(self.core.generator) if self.core else 0
        tabulated = len(_EVEN) * p * m * modes <= _MAX_NUMBERS
        return 1 + _MAX_NUMBERS // (
            32 + len(_EVEN) * p * (m if tabulated else m + modes) + 2 * modes + core * m
        )

    def batches(self, times: Array) -> list[Array]:
        return [times[start : start + self.batch] for start in range(0, len(times), self.batch)]

    def at(self, times: Array, *, integrated: bool = False) -> Array:
        """g, or its antiderivative, at k times ≥ 0 as a (k, p, m) array."""
        if len(times) > self.batch:
            return np.concatenate([self.at(part, integrated=integrated) for part in self.batches(times)])
        return self._total(self.modes.at(times), self.core.states(times) if self.core else None, integrated)

    def sample(self, times: Array, steps: Array, *, integrated: bool = False) -> Samples:
        """What it takes to bound g between these times, each of which has its own step h."""
        modes, core, (p, m) = self.modes, self.core, self.shape
        factors, moduli = modes.at(times), modes.moduli(times)
        turns = steps[:, None] * abs(modes.rates)
        resolved = turns <= _MAX_TURN
        smooth = _scaled(modes.derivatives(factors * resolved), steps * modes.fastest, p)
        states, core_remainder = None, np.zeros((len(times), m))
        if core:
            states = core.states(times)
            smooth += _scaled(observe(core.derivatives, states), steps * core.fastest, p)
            core_remainder = core.envelope(states, ORDER) * (steps[:, None] * core.fastest) ** ORDER
        ripple = moduli * ~resolved
        exact = self._total(factors, states, integrated) if integrated or ripple.any() else smooth[:, 0]
        turns *= resolved
        for _ in range(3):  # to the power ORDER, much faster than pow
            turns *= turns
        return Samples(exact, smooth, ripple, moduli * turns, core_remainder)

    def core_envelopes(self, times: Array) -> tuple[Array, Array]:
        """(k, m) bounds from each time on: on the core's response, and the ORDER-th root of one on that derivative."""
        if not self.core:
            return (np.zeros((len(times), self.shape[1])),) * 2
        states = map(self.core.states, self.batches(times))
        heights, bounds = np.hstack([[self.core.envelope(x, order) for order in (0, ORDER)] for x in states])
        return heights, self.core.fastest * bounds ** (1 / ORDER)

    def lifetime(self) -> float:
        """A time by which all but the undamped modes have ended."""
        decays = self.modes.decays[self.modes.decays > 0]
        return max(
            _TIME_CONSTANTS / decays.min(initial=np.inf), self.core.ladder.lifetime() if self.core else 0
        )

    def _total(self, factors: Array, states: Array | None, integrated: bool) -> Array:
        total = (self.modes.antiderivative if integrated else self.modes.response)(factors)
        if self.core and states is not None:
            total += observe(self.core.antiderivative if integrated else self.core.system.C, states)
        return total


def _scaled(derivatives: Array, turns: Array, noutputs: int) -> Array:
    derivatives = derivatives.reshape(len(turns), len(_EVEN), noutputs, -1)
    return derivatives * np.vander(turns**2, len(_EVEN), increasing=True)[:, :, None, None]


def impulse_from(parts: Decoupled, system: System, undamped: System | None = None) -> Impulse:
    """The response of a system whose A has these parts, plus that of diagonal undamped modes. D is left out."""
    poles, B, C = parts.modes.poles, parts.modes.inverse @ system.B, system.C @ parts.modes.basis
    if undamped is not None:
        poles = np.concatenate([np.diagonal(undamped.A), poles])
        B, C = np.vstack([undamped.B, B]), np.hstack([undamped.C, C])
    modes = Modes(poles, B, C, system.discrete, not system.is_complex)
    core = Core(parts.T, parts.W @ system.B, system.C @ parts.V, system.discrete) if len(parts.T) else None
    return Impulse(modes, core, system.discrete)


def impulse_of(system: System) -> Impulse:
    """The response of any system. Only `Impulse.at` is for those that are not stable."""
    system = balance(system)
    return impulse_from(decouple(schur_form(system.A), system.discrete), system)
