"""A user's weight or reference model, made to fit a channel."""

from dataclasses import replace
from typing import Any

import numpy as np

from control_kreiss.lti._algebra import continuous_poles, stack, tustin
from control_kreiss.lti._poles import classify_poles
from control_kreiss.lti._stability import format_pole
from control_kreiss.lti._structure import prune
from control_kreiss.lti._system import System
from control_kreiss.tuning import _checks as check
from control_kreiss.tuning._diagram._view import View

# W(s) with a pole on the boundary becomes W(s + ε), with ε this share of the slowest frequency of the model
# and the weight. A loop that cancels the pole then has its value changed by about this share.
_BOUNDARY_SHIFT = 1e-7
# The shift must stand out from rounding, so it is at least this share of the pole's modulus.
_LEAST_SHIFT = 1e-11


class Weight:
    """A system, a matrix or a number, or a flat list of them for a diagonal.

    One with a single input and output acts on every signal alike.
    """

    def __init__(self, weight: Any, name: str) -> None:
        system, self._timebase = _diagonal(weight if _is_flat_list(weight) else [weight], name)
        self.system, self._name = prune(system), name
        self._rates = self._undamped = np.zeros(0)
        if self.system.nstates:
            poles = classify_poles(self.system)
            if poles.unstable.any():
                pole = format_pole(poles.values[poles.unstable][0])
                raise ValueError(f"{name} has an unstable pole at {pole}: mirror it into the stable region")
            self._rates = np.abs(continuous_poles(poles.values[~poles.on_boundary], self.system.dt))
            self._undamped = poles.values[poles.on_boundary]

    @property
    def on_boundary(self) -> bool:
        return self._undamped.size > 0

    @property
    def is_scalar(self) -> bool:
        return self.system.D.shape == (1, 1)

    def scalar(self, view: View) -> System | None:
        """The fitted weight, if it has one input and output."""
        return self.after(view, 1) if self.is_scalar else None

    def after(self, view: View, size: int) -> System:
        """The stable weight in the model's time base, with ``size`` inputs."""
        return self._fitted(view, size, self.system.ninputs, "inputs")

    def before(self, view: View, size: int) -> System:
        """The same with ``size`` outputs."""
        return self._fitted(view, size, self.system.noutputs, "outputs")

    def _fitted(self, view: View, size: int, own: int, side: str) -> System:
        W, dt = self.system, view.network.dt
        if not self.is_scalar and own != size:
            raise ValueError(f"{self._name} has {own} {side}, but its channel needs {size}")
        if W.discrete:
            check.require_timebase(self._timebase, view.network.timebase, self._name)
        W = replace(W, dt=dt) if W.discrete else tustin(W, dt)
        if self.on_boundary:
            shift = _BOUNDARY_SHIFT * self._rates.min(initial=view.rate)
            shift = max(shift, _LEAST_SHIFT * (1 / dt if dt else np.abs(self._undamped).max()))
            W = replace(W, A=W.A * (1 - shift * dt) if dt else W.A - shift * np.eye(W.nstates))
        return stack(*[W] * size) if self.is_scalar else W


def _is_flat_list(weight: Any) -> bool:
    if isinstance(weight, list):
        return bool(weight) and not any(isinstance(entry, list | np.ndarray) for entry in weight)
    return isinstance(weight, np.ndarray) and weight.ndim == 1 and weight.size > 0


def _diagonal(entries: Any, name: str) -> tuple[System, float | bool]:
    """The entries side by side, and the time base of those that have states."""
    systems = [check.real_system(entry, name) for entry in entries]
    timebases = [
        check.timebase_of(entry) or 0.0 for entry, G in zip(entries, systems, strict=True) if G.nstates
    ]
    for timebase in timebases:
        check.require_timebase(timebase, timebases[0], f"an entry of {name}", "another")
    timebase = timebases[0] if timebases else 0.0
    return replace(stack(*systems), dt=float(timebase)), timebase


def optional_weight(weight: Any, name: str) -> Weight | None:
    return None if weight is None else Weight(weight, name)
