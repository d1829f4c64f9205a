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
BOUNDARY_SHIFT = 1e-7
# In discrete time, 1 − ε dt must still stand out from rounding.
_LEAST_DISCRETE_SHIFT = 1e-11


class Weight:
    """A system, a matrix or a number. One with a single input and output acts on every signal alike."""

    def __init__(self, weight: Any, name: str) -> None:
        self.system, self._timebase, self._name = (
            prune(check.real_system(weight, name)),
            check.timebase_of(weight),
            name,
        )
        self._rates, self.on_boundary = np.zeros(0), False
        if self.system.nstates:
            poles = classify_poles(self.system)
            if poles.unstable.any():
                pole = format_pole(poles.values[poles.unstable][0])
                raise ValueError(f"{name} has an unstable pole at {pole}: mirror it into the stable region")
            self._rates = np.abs(continuous_poles(poles.values[~poles.on_boundary], self.system.dt))
            self.on_boundary = bool(poles.on_boundary.any())

    @property
    def is_scalar(self) -> bool:
        return self.system.D.shape == (1, 1)

    def scalar(self, view: View) -> System | None:
        """The fitted weight, if it has one input and output."""
        return self.fitted(view, 1, side=0) if self.is_scalar else None

    def fitted(self, view: View, size: int, *, side: int) -> System:
        """The stable weight in the model's time base, with ``size`` outputs (side 0) or inputs (side 1)."""
        W, dt = self.system, view.network.dt
        if not self.is_scalar and W.D.shape[side] != size:
            signals = ("outputs", "inputs")[side]
            raise ValueError(f"{self._name} has {W.D.shape[side]} {signals}, but its channel needs {size}")
        if W.nstates and W.discrete:
            check.require_timebase(self._timebase, view.network.timebase, self._name)
        W = replace(W, dt=dt) if W.discrete else tustin(W, dt)
        if self.on_boundary:
            shift = BOUNDARY_SHIFT * self._rates.min(initial=view.rate)
            A = W.A * (1 - max(shift * dt, _LEAST_DISCRETE_SHIFT)) if dt else W.A - shift * np.eye(W.nstates)
            W = replace(W, A=A)
        return stack(*[W] * size) if self.is_scalar else W


def optional_weight(weight: Any, name: str) -> Weight | None:
    return None if weight is None else Weight(weight, name)
