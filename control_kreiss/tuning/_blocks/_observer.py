"""State feedback from an observer."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.linalg

from control_kreiss.lti._system import Array, System
from control_kreiss.tuning import _checks as check
from control_kreiss.tuning._blocks._base import Block, Bounds, Parameters
from control_kreiss.tuning._blocks._place import Place

# In the costs behind the starts, every state has at least this share of the mean weight.
_EVERY_STATE = 1e-3
# An entry that happens to be small in a start must still be able to move.
_LEAST_ENTRY = 0.1


def regulator(A: Array, B: Array, Q: Array, discrete: bool) -> Array:
    """The gain K that minimises the cost xᵀQx + uᵀu under u = −K x. Raises LinAlgError if there is none."""
    R = np.eye(B.shape[1])
    try:
        if not discrete:
            return B.T @ scipy.linalg.solve_continuous_are(A, B, Q, R)
        X = scipy.linalg.solve_discrete_are(A, B, Q, R)
    except ValueError as error:
        raise np.linalg.LinAlgError(error) from None
    return np.linalg.solve(R + B.T @ X @ B, B.T @ X @ A)


def observer_controller(model: System, K: Array, L: Array) -> System:
    """The controller from y to u = −K x̂."""
    A = model.A - model.B @ K - L @ model.C + L @ model.D @ K
    return System(A, L, -K, np.zeros(model.D.T.shape), model.dt)


def _sizes(gain: Array) -> Array:
    """Each entry's size, of at least a share of the largest in its row, since rows differ in their units."""
    largest = np.abs(gain).max(axis=1, keepdims=True)
    return np.abs(gain) + np.where(largest > 0, _LEAST_ENTRY * largest, 1.0)


class ObserverBased(Block):
    """u = −K x̂ with x̂' = A x̂ + B u + L (y − C x̂ − D u), with the parameters ``K`` and ``L``.

    On the given model the closed-loop poles are those of A − B K and A − L C. Where the loop negates the
    signal (``sign=-1``, or an error r − y at the block's input), the block allows for that.

    Parameters
    ----------
    plant : StateSpace
        The model from the controls to the measurements on which the observer runs.
    init : dict or StateSpace, optional
        The first starting point: gains by name, or a controller of this form.
    free : dict, optional
        Boolean masks of the entries to tune, by name. The others keep their value in `init`, or 0.
    bounds : dict, optional
        ``{name: (low, high)}``, as numbers, arrays or None. Equal ends fix an entry.

    Examples
    --------
    >>> import control as ct
    >>> import numpy as np
    >>> import control_kreiss as ck
    >>> plant = ct.ss([[0, 1], [2, 0]], [[0], [1]], [[1, 0]], 0)
    >>> result = ck.tune(plant, ck.blocks.ObserverBased(plant), hard=ck.goals.Poles(min_decay=1))
    >>> K = result.parameters["K"]["K"]
    >>> bool(np.linalg.eigvals(plant.A - plant.B @ K).real.max() <= -1)
    True
    """

    def __init__(
        self, plant: Any, *, init: Any = None, free: Any = None, bounds: Bounds | None = None
    ) -> None:
        self._model, self._timebase = check.real_model(plant, "plant"), check.timebase_of(plant)
        if self._model.nstates == 0:
            raise ValueError("plant has no states to observe: use Gain")
        super().__init__(("K", "L"), init, bounds, free)

    def _arguments(self) -> str:
        return f"<plant of order {self._model.nstates}>"

    def _gains(self, place: Place, frequency: float, control: float, estimation: float) -> Parameters:
        """A regulator and a Kalman filter; the larger each weight, the faster it is."""
        G, (outputs, inputs) = self._model, place.units(frequency)
        B, C = G.B * outputs.T, inputs.T * G.C
        Q, W = C.T @ C, B @ B.T
        Q, W = (M + _EVERY_STATE * np.trace(M) / G.nstates * np.eye(G.nstates) for M in (Q, W))
        try:
            K = regulator(G.A, B, control * Q, G.discrete)
            L = regulator(G.A.T, C.T, estimation * W, G.discrete).T
        except np.linalg.LinAlgError:  # a mode cannot be moved, which the diagnosis will name
            K, L = B.T, C.T
        return {"K": outputs * K, "L": L * inputs}

    def _units(self, place: Place, frequency: float) -> Parameters:
        G = self._model
        if G.D.T.shape != place.shape:
            raise place.misfit(f"its plant has {G.ninputs} control(s) and {G.noutputs} measurement(s)")
        check.require_timebase(self._timebase, place.timebase, f"the plant of block {place.name!r}")
        gains = self._gains(place, frequency, 1.0, 1.0)
        return {"K": _sizes(gains["K"]), "L": _sizes(gains["L"].T).T}

    def _realise(self, place: Place, parameters: Parameters) -> System:
        K = observer_controller(replace(self._model, dt=place.dt), parameters["K"], parameters["L"])
        return replace(K, B=place.polarity(self._model) * K.B)

    def _draw(self, place: Place, frequency: float, level: float, rng: np.random.Generator) -> Parameters:
        return self._gains(place, frequency, level**2, 10 ** rng.uniform(-2, 2))

    def _fit(self, place: Place, system: System) -> Parameters | None:
        """For a controller whose state is the estimate, or its negative."""
        if system.nstates != self._model.nstates:
            return None
        L = place.polarity(self._model) * system.B
        candidates = [{"K": -sign * system.C, "L": sign * L} for sign in (1, -1)]
        return min(candidates, key=lambda gains: np.abs(self._realise(place, gains).A - system.A).max())
