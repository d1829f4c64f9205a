"""Structures with one input and one output that are given by a transfer function."""

from typing import Any

import numpy as np
import scipy.signal

from control_kreiss.lti._algebra import tustin, undo_tustin
from control_kreiss.lti._system import Array, System
from control_kreiss.tuning import _checks as check
from control_kreiss.tuning._blocks._base import Block, Bounds, Parameters
from control_kreiss.tuning._blocks._place import Place

_FORMS = {"P": ("kp",), "PI": ("kp", "ki"), "PD": ("kp", "kd", "tf"), "PID": ("kp", "ki", "kd", "tf")}
# A pole below this share of the loop's slowest frequency is the integrator.
_INTEGRATOR = 1e-6
# Most starts take the sign of negative feedback; an unstable plant may need the other.
_CHANCE_OF_POSITIVE_FEEDBACK = 0.25


def _polynomials(system: System) -> tuple[Array, Array]:
    """The numerator and the monic denominator, of equal length."""
    if system.nstates == 0:
        return system.D.ravel(), np.ones(1)
    num, den = scipy.signal.ss2tf(system.A, system.B, system.C, system.D)
    return num.ravel(), den


def _signed_gain(place: Place, frequency: float, rng: np.random.Generator) -> float:
    """A gain for crossover at this frequency, mostly with the sign of negative feedback."""
    # Up to one integrator turns the slow response by less than a right angle from the sign of its gain.
    positive = place.response(place.band[0]).item().real > 0
    flip = positive != (rng.random() < _CHANCE_OF_POSITIVE_FEEDBACK)
    return place.gain(frequency).item() * (-1 if flip else 1)


class PID(Block):
    """kp + ki/s + kd s/(tf s + 1), by Tustin's rule in discrete time.

    Parameters
    ----------
    form : {"PID", "PI", "PD", "P"}, optional
        The terms that are present. Only their parameters exist, and ``tf`` stays positive.
    init : dict or system, optional
        The first starting point: some of the parameters by name, or a system of this form.
    bounds : dict, optional
        ``{name: (low, high)}``; None is no bound. Equal ends fix a parameter.

    Examples
    --------
    >>> import control as ct
    >>> import control_kreiss as ck
    >>> plant = ct.tf(1, [1, 3, 3, 1])
    >>> block = ck.blocks.PID("PI", bounds={"kp": (0, 1)})
    >>> result = ck.tune(plant, block, soft=ck.goals.Poles(min_decay=1), sign=-1)
    >>> list(result.parameters["K"])
    ['kp', 'ki']
    """

    _positive = ("tf",)

    def __init__(self, form: str = "PID", *, init: Any = None, bounds: Bounds | None = None) -> None:
        if not isinstance(form, str) or form not in _FORMS:
            raise check.unknown_name("form", form, _FORMS)
        self._form = form
        super().__init__(_FORMS[form], init, bounds)

    def _arguments(self) -> str:
        return repr(self._form)

    def _terms(self, kp: float, ki: float, kd: float, tf: float) -> Parameters:
        terms = {"kp": kp, "ki": ki, "kd": kd, "tf": tf}
        return {name: np.array(terms[name]) for name in self._names}

    def _units(self, place: Place, frequency: float) -> Parameters:
        place.require_siso("a PID")
        gain = place.gain(frequency).item()
        return self._terms(gain, gain * frequency, gain / frequency, 0.1 / frequency)

    def _realise(self, place: Place, parameters: Parameters) -> System:
        kp, ki, kd, tf = (
            parameters.get(name, default) for name, default in zip(_FORMS["PID"], (0, 0, 0, 1), strict=True)
        )
        A, B, C = np.diag([0, -1 / tf]), np.array([[1], [1 / tf]]), np.array([[ki, -kd / tf]])
        states = np.flatnonzero(["ki" in parameters, "kd" in parameters])
        return tustin(
            System(A[states][:, states], B[states], C[:, states], np.array([[kp + kd / tf]])), place.dt
        )

    def _draw(self, place: Place, frequency: float, level: float, rng: np.random.Generator) -> Parameters:
        kp = level * _signed_gain(place, frequency, rng)
        integral, derivative, lag = rng.uniform(0.05, 0.5, 3)
        return self._terms(kp, kp * frequency * integral, kp / frequency * derivative, lag / frequency)

    def _fit(self, place: Place, system: System) -> Parameters | None:
        system = undo_tustin(system)
        poles, vectors = np.linalg.eig(system.A)
        if np.iscomplexobj(poles):
            return None
        residues = (system.C @ vectors).ravel() * np.linalg.solve(vectors, system.B).ravel()
        filters = poles < -_INTEGRATOR * place.band[0]
        tf = -1 / poles[filters][0] if filters.any() else np.nan
        kd = -residues[filters][0] * tf**2 if filters.any() else 0.0
        return self._terms(system.D.item() - (kd / tf if kd else 0), residues[~filters].sum(), kd, tf)


class TransferFunction(Block):
    """A transfer function in s (or z), with the parameters ``num`` and ``den``, highest power first.

    Parameters
    ----------
    nzeros, npoles : int
        The degrees, so that ``num`` has ``nzeros + 1`` coefficients and ``den`` has ``npoles + 1``, of which
        the first is 1.
    init : system or dict, optional
        The first starting point.
    free : dict, optional
        Boolean masks of the coefficients to tune, by name. The others keep their value in `init`, or 0.
    bounds : dict, optional
        ``{name: (low, high)}``, as numbers, arrays or None. They do not apply to the leading 1.

    Examples
    --------
    A lead compensator for a double integrator:

    >>> import control as ct
    >>> import control_kreiss as ck
    >>> block = ck.blocks.TransferFunction(1, 1)
    >>> result = ck.tune(ct.tf(1, [1, 0, 0]), block, hard=ck.goals.Margins("u", phase_deg=45), sign=-1)
    >>> result.success, float(result.parameters["K"]["den"][0])
    (True, 1.0)
    """

    def __init__(
        self, nzeros: int, npoles: int, *, init: Any = None, free: Any = None, bounds: Bounds | None = None
    ) -> None:
        self._nzeros, self._npoles = check.count(nzeros, "nzeros", 0), check.count(npoles, "npoles", 0)
        if nzeros > npoles:
            raise ValueError(f"nzeros={nzeros} is more than npoles={npoles}: the block would be improper")
        super().__init__(("num", "den"), init, bounds, free)
        ends = self._bounds.get("den", (np.array(-np.inf), np.array(np.inf)))
        if any(end.size not in (1, npoles + 1) for end in ends):
            raise ValueError(f"bounds['den'] must be numbers, or arrays of {npoles + 1} entries")
        low, high = (np.append(1.0, np.resize(end, npoles + 1)[1:]) for end in ends)
        self._bounds["den"] = (low, high)
        if self._init.get("den", np.ones(1)).ravel()[:1].tolist() != [1]:
            raise ValueError("the initial den must be monic: its first coefficient is 1")

    def _arguments(self) -> str:
        return f"{self._nzeros}, {self._npoles}"

    def _units(self, place: Place, frequency: float) -> Parameters:
        place.require_siso("a TransferFunction")
        powers = (1.0 if place.dt else frequency) ** np.arange(self._npoles + 1)
        return {"num": place.gain(frequency).item() * powers[self._npoles - self._nzeros :], "den": powers}

    def _realise(self, place: Place, parameters: Parameters) -> System:
        n, tail = self._npoles, parameters["den"][1:]
        num = np.concatenate([np.zeros(n - self._nzeros), parameters["num"]])
        A = np.eye(n, k=-1) - np.outer(np.eye(n, 1), tail)
        return System(A, np.eye(n, 1), (num[1:] - num[0] * tail)[None, :], num[None, :1], place.dt)

    def _draw(self, place: Place, frequency: float, level: float, rng: np.random.Generator) -> Parameters:
        zeros, poles = (-frequency * np.exp(rng.standard_normal(n)) for n in (self._nzeros, self._npoles))
        point = 1j * frequency
        if place.dt:
            zeros, poles, point = np.exp(zeros * place.dt), np.exp(poles * place.dt), np.exp(point * place.dt)
        gain = (
            level * _signed_gain(place, frequency, rng) * abs(np.prod(point - poles) / np.prod(point - zeros))
        )
        return {"num": gain * np.atleast_1d(np.poly(zeros)), "den": np.atleast_1d(np.poly(poles))}

    def _fit(self, place: Place, system: System) -> Parameters | None:
        if system.nstates > self._npoles:
            return None
        pole = np.exp(-place.centre * place.dt) if place.dt else -place.centre
        cancelling = np.atleast_1d(np.poly(np.full(self._npoles - system.nstates, pole)))
        num, den = (np.convolve(polynomial, cancelling) for polynomial in _polynomials(system))
        return {"num": num[self._npoles - self._nzeros :], "den": den}
