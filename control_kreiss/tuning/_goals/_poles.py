"""Goals on where poles lie. In discrete time a pole z counts as the point s with z = exp(s dt)."""

import numpy as np

from control_kreiss.lti._system import Array, System
from control_kreiss.norms._options import join_peaks
from control_kreiss.norms._peaks import Peaks
from control_kreiss.norms._spectrum import Spectrum
from control_kreiss.tuning import _checks as check
from control_kreiss.tuning import _responses
from control_kreiss.tuning._diagram._loop import Closed
from control_kreiss.tuning._diagram._view import View
from control_kreiss.tuning._goals._base import Channel, Goal, Labelled, Models, Names
from control_kreiss.tuning._panel import Panel


class _PoleRegion(Goal):
    """Bounds on the poles of the channels that a subclass chooses."""

    _relative = False
    _needs_stability = False

    def __init__(
        self,
        min_decay: float | None,
        min_damping: float | None,
        max_frequency: float | None,
        openings: Names | None,
        models: Models | None,
        name: str | None,
    ) -> None:
        super().__init__(openings, models, name)
        given = {"min_decay": min_decay, "min_damping": min_damping, "max_frequency": max_frequency}
        self._bounds = {key: check.positive(value, key) for key, value in given.items() if value is not None}
        if not self._bounds:
            raise ValueError(f"{type(self).__name__} needs min_decay, min_damping or max_frequency")
        if self._bounds.get("min_damping", 0) > 1:
            raise ValueError(f"min_damping must be at most 1, not {min_damping}")
        if self._bounds.get("min_decay", 0) > self._bounds.get("max_frequency", np.inf):
            raise ValueError(f"no pole has min_decay={min_decay} within max_frequency={max_frequency}")

    def _least_decay(self) -> float:
        return self._bounds.get("min_decay", 0.0)

    def _frequencies(self) -> list[float]:
        return [self._bounds["min_decay"]] if "min_decay" in self._bounds else []

    def _functions(self, s: Array) -> list[tuple[Array, Array]]:
        """For each bound, its value f at every pole and the slope for which df = Re(slope · ds)."""
        size = np.abs(s)
        divisor = np.where(size > 0, size, 1)
        # Exactly ±1 for a real pole. One at 0 counts as fully damped: its decay is what is wrong with it.
        direction = np.where(size > 0, s.real / divisor + 1j * (s.imag / divisor), -1)
        functions = []
        if bound := self._bounds.get("min_decay"):
            functions.append((2 + s.real / bound, np.full(len(s), 1 / bound)))
        if bound := self._bounds.get("min_damping"):
            turn = (1 - direction.real * direction.conj()) / divisor
            functions.append((2 + direction.real / bound, turn / bound))
        if bound := self._bounds.get("max_frequency"):
            functions.append((size / bound, direction.conj() / bound))
        return functions

    def _peaks(self, closed: Closed, seeds: Array | None) -> Peaks:
        spectrum = closed.spectrum
        parts = [
            spectrum.peaks(*function, family=i) for i, function in enumerate(self._functions(spectrum.poles))
        ]
        return parts[0] if len(parts) == 1 else join_peaks(parts)

    def _measure(self, system: System) -> float:
        """With no poles at all there is nothing to bound, and the value is 0."""
        if system.nstates == 0:
            return 0.0
        return max(float(values.max()) for values, _ in self._functions(Spectrum(system).poles))

    def _panel(self, title: str, systems: Labelled, channel: Channel) -> Panel:
        bounds = (self._bounds.get(key) for key in ("min_decay", "min_damping", "max_frequency"))
        return _responses.pole_panel(title, systems, *bounds)


class Poles(_PoleRegion):
    """Where the closed-loop poles lie.

    The value is the largest of 2 − decay/min_decay, 2 − damping/min_damping and abs(pole)/max_frequency. In
    discrete time a pole z counts as the point s = log(z)/dt.

    Parameters
    ----------
    min_decay, min_damping, max_frequency : float, optional
        Bounds on −Re s, on −Re s/abs(s) (at most 1) and on abs(s). Give at least one.
    openings : str or list of str, optional
        Take the poles with the loop open at these signals. An integrator that is then in no loop is left out.
    models, name : optional
        As for `Hinf`.

    Examples
    --------
    >>> import control as ct
    >>> import control_kreiss as ck
    >>> ck.evaluate(ct.tf(1, [1, -1]), ck.goals.Poles(min_decay=2), controller=-4)
    (0.5,)
    """

    def __init__(
        self,
        *,
        min_decay: float | None = None,
        min_damping: float | None = None,
        max_frequency: float | None = None,
        openings: Names | None = None,
        models: Models | None = None,
        name: str | None = None,
    ) -> None:
        super().__init__(min_decay, min_damping, max_frequency, openings, models, name)

    def _channels(self, view: View) -> list[Channel]:
        loop = view.opened(self._openings)
        return [Channel(loop, self._labelled("closed loop"), guard=loop if self._openings else None)]


class ControllerPoles(_PoleRegion):
    """The poles of tuned blocks on their own, with the value that `Poles` has.

    A small `min_decay` asks for a stable controller. An integrator, as in a PID, never meets one.

    Parameters
    ----------
    block : str or list of str, optional
        The blocks. The default is every tuned one.
    min_decay, min_damping, max_frequency : float, optional
        Bounds on −Re s, on −Re s/abs(s) (at most 1) and on abs(s). Give at least one.
    openings, models, name : optional
        As for `Hinf`. Openings do not move a block's own poles.

    Examples
    --------
    >>> import control as ct
    >>> import control_kreiss as ck
    >>> goal = ck.goals.ControllerPoles(max_frequency=10)
    >>> ck.evaluate(ct.tf(1, [1, 1]), goal, controller=ct.tf(-1, [1, 5]))
    (0.5,)
    """

    def __init__(
        self,
        block: Names | None = None,
        *,
        min_decay: float | None = None,
        min_damping: float | None = None,
        max_frequency: float | None = None,
        openings: Names | None = None,
        models: Models | None = None,
        name: str | None = None,
    ) -> None:
        super().__init__(min_decay, min_damping, max_frequency, openings, models, name)
        self._blocks = check.names(block, "block")

    def _channels(self, view: View) -> list[Channel]:
        view.outputs(self._openings)  # a mistyped name is an error here too
        blocks = self._blocks or tuple(view.layout.states)
        if not blocks:
            raise ValueError(f"goal {self.name} needs block=, since no block of the diagram is replaced")
        channels = [Channel(view.block(block), f"poles of {block}") for block in blocks]
        return [channel for channel in channels if channel.loop.nstates] or channels[:1]
