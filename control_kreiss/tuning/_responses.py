"""Each kind of goal as a `Panel`: its channel's response on every model, against the limit.

A model's channel is closed and weighted, and may be unstable. Its response in time then shows the growth. A
response in frequency would look harmless, so it is left empty and labelled.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
import scipy.integrate

from control_kreiss.lti._algebra import continuous_poles, product
from control_kreiss.lti._resolvent import Resolvent
from control_kreiss.lti._stability import split_system
from control_kreiss.lti._system import Array, System
from control_kreiss.norms._curves import (
    affordable,
    frequency_grid,
    horizon,
    pulse_response,
    thinned,
    time_grid,
)
from control_kreiss.norms._induced import InducedNorm, response_norms, spectral_norms
from control_kreiss.norms._kreiss import kreiss_worst
from control_kreiss.norms._kreiss_response import KreissMap
from control_kreiss.norms._options import corners
from control_kreiss.tuning._panel import Curve, Panel

Systems = Sequence[tuple[str, System]]

_TIME, _FREQUENCY = "Time [s]", "Frequency [rad/s]"
# The maximiser only has to be on the grid, to the width of a line.
_PLOT_RTOL = 1e-3
# The region of allowed poles is cut off this many times further out than the poles and the bounds lie.
_FAR = 10
# A weight's integrator is moved to seven decades below the plant's poles. The loop's may be slower.
_GAP = 1e4
# A rise by this factor does not show in a plot.
_FLAT = 1.01


def gain_panel(title: str, systems: Systems, limit: float, weight: System | None = None) -> Panel:
    """The largest singular value over frequency. A SISO ``weight`` in the channels moves to the ceiling."""
    resolvents = [Resolvent(system) for _, system in systems]
    dt = systems[0][1].dt
    omega = thinned(frequency_grid(_shown_poles(resolvents, dt), dt), affordable(systems[0][1], 100, 3000))
    scale = np.ones(len(omega)) if weight is None else _gain(Resolvent(weight), omega)
    omega, scale = omega[scale > 0], scale[scale > 0]
    curves = tuple(
        Curve(omega, _gain(resolvent, omega) / scale, label) if _is_stable(system) else _unstable(label)
        for (label, system), resolvent in zip(systems, resolvents, strict=True)
    )
    return Panel(title, _FREQUENCY, "Gain", curves, Curve(omega, limit / scale), logx=True, logy=True)


def _gain(resolvent: Resolvent, omega: Array) -> Array:
    dt = resolvent.system.dt
    return response_norms(resolvent, np.exp(1j * omega * dt) if dt else 1j * omega)


def _shown_poles(resolvents: Sequence[Resolvent], dt: float) -> Array:
    """The poles s, less any that lie far below the rest and only make the gain fall towards ω = 0.

    Such is a weight's integrator, moved just inside, once the loop cancels it. If it does not, the goal's
    value is attained down there, and the plot must show that.
    """
    poles = continuous_poles(np.concatenate([each.poles for each in resolvents]), dt)
    rates = np.unique(abs(poles[poles != 0]))
    gaps = np.flatnonzero(rates[1:] > _GAP * rates[:-1])
    if not gaps.size:
        return poles
    middle = math.sqrt(rates[gaps[0]] * rates[gaps[0] + 1])
    slow = abs(poles) < middle
    omega = np.append(frequency_grid(poles[slow], 0), middle)
    heights = [_gain(each, omega) for each in resolvents]
    return poles[~slow] if all(each.max() <= _FLAT * each[-1] for each in heights) else poles


def kreiss_panel(
    title: str, systems: Systems, limit: float, input_norm: float = 2, output_norm: float = 2
) -> Panel:
    """The largest value of Re s ‖G(s)‖ on each line Re s = x, or each circle."""
    curves = tuple(
        Curve(*_kreiss_profile(system, input_norm, output_norm), label)
        if _is_stable(system)
        else _unstable(label)
        for label, system in systems
    )
    if systems[0][1].discrete:
        labels = "|z| − 1", "Largest (|z| − 1) ‖G(z) − D‖"
    else:
        labels = "Re s", "Largest Re s ‖G(s)‖"
    return Panel(title, *labels, curves, _level(curves, limit), logx=True)


def _kreiss_profile(system: System, input_norm: float, output_norm: float) -> tuple[Array, Array]:
    function = KreissMap(system, InducedNorm(*corners(system, input_norm, output_norm)))
    focus = function.focus(
        kreiss_worst(system, _PLOT_RTOL, input_norm=input_norm, output_norm=output_norm)[1]
    )
    side = math.isqrt(affordable(system, 400, 30_000))
    x = np.union1d(function.distances(side // 2), [focus.real])
    omega = thinned(frequency_grid(function.poles, float(system.discrete)), 2 * side, [0, abs(focus.imag)])
    profile = function.at(function.points(x + 1j * omega[:, None])).max(axis=0)
    return np.expm1(x) if system.discrete else x, profile


def transient_panel(
    title: str, systems: Systems, limit: float, input_norm: float = 2, output_norm: float = 2
) -> Panel:
    """The norm of the impulse response over time."""

    def size(system: System, times: Array) -> Array:
        return pulse_response(system, times, InducedNorm(*corners(system, input_norm, output_norm)))

    return _time_panel(title, "Norm of the impulse response", systems, limit, size, power=0)


def peak_gain_panel(title: str, systems: Systems, limit: float) -> Panel:
    """The largest output that inputs of size 1 can cause by each time."""

    def so_far(system: System, times: Array) -> Array:
        areas = _accumulated(system, times, lambda g: abs(g).sum(axis=2))
        return (areas if system.discrete else areas + abs(system.D).sum(axis=1)).max(axis=1)

    return _time_panel(title, "Peak gain up to this time", systems, limit, so_far, power=1)


def h2_panel(title: str, systems: Systems, limit: float) -> Panel:
    """The root of the energy in the impulse response up to each time."""

    def so_far(system: System, times: Array) -> Array:
        return np.sqrt(_accumulated(system, times, _row_energies).sum(axis=1))

    return _time_panel(title, "H2 norm up to this time", systems, limit, so_far, power=0.5)


def energy_to_peak_panel(title: str, systems: Systems, limit: float, output_norm: float = 2) -> Panel:
    """The largest output that an input of unit energy can cause by each time."""

    def so_far(system: System, times: Array) -> Array:
        if output_norm != 2:
            return np.sqrt(_accumulated(system, times, _row_energies).max(axis=1))
        return np.sqrt(spectral_norms(_accumulated(system, times, lambda g: g @ g.transpose(0, 2, 1))))

    return _time_panel(title, "Energy-to-peak gain up to this time", systems, limit, so_far, power=0.5)


def step_panel(title: str, systems: Systems, percent: float) -> Panel:
    """The step response of a SISO channel over its final value, or as it is where there is none."""

    def step(system: System, times: Array) -> Array:
        one, pole = np.ones((1, 1)), float(system.discrete)
        integrator = System(pole * one, one, one, pole * one, system.dt)
        response = pulse_response(product(system, integrator), times, lambda g: g[:, 0, 0].real)
        if not _is_stable(system):
            return response
        return response / (Resolvent(system).response(np.array([pole])).real.item() or 1.0)

    return _time_panel(title, "Step response / final value", systems, 1 + percent / 100, step, power=1)


def abscissa_panel(title: str, systems: Systems, limit: float) -> Panel:
    """The first growth of the impulse response, against the line whose slope is the limit."""
    fastest = max(np.linalg.norm(system.A, 2) if system.nstates else 0.0 for _, system in systems)
    times = np.linspace(0, 1 / (fastest or 1.0), 100)
    sizes = [(label, pulse_response(system, times, spectral_norms)) for label, system in systems]
    curves = tuple(Curve(times, size - size[0], label) for label, size in sizes)
    return Panel(title, _TIME, "Growth of the impulse response", curves, Curve(times, limit * times))


def pole_panel(
    title: str,
    systems: Systems,
    min_decay: float | None,
    min_damping: float | None,
    max_frequency: float | None,
) -> Panel:
    """The poles as points s, and the region that the bounds leave them. A pole at z = 0 has no such point."""
    curves = []
    for label, system in systems:
        poles = np.linalg.eigvals(system.A)
        poles = continuous_poles(poles[poles != 0] if system.discrete else poles, system.dt)
        curves.append(Curve(poles.real, poles.imag, label))
    size = max(min_decay or 0, *(np.hypot(curve.x, curve.y).max(initial=0) for curve in curves)) or 1.0
    edge = _allowed_poles(min_decay, min_damping, max_frequency or _FAR * size)
    labels = ("Re log(z)/dt", "Im log(z)/dt") if systems[0][1].discrete else ("Re s", "Im s")
    return Panel(title, *labels, tuple(curves), allowed=Curve(edge.real, edge.imag))


def _allowed_poles(decay: float | None, damping: float | None, radius: float) -> Array:
    """The closed edge of the region Re s ≤ −decay, Re s ≤ −damping |s|, |s| ≤ radius, if there is one."""
    if decay is None and damping is None:
        return radius * np.exp(1j * np.linspace(0, 2 * np.pi, 400))
    decay, damping = decay or 0.0, damping or 0.0
    if decay > radius:
        return np.zeros(0, complex)
    angle = math.acos(max(damping, decay / radius))
    corner = -decay * (1 - 1j * math.tan(angle)) if decay else 0j
    arc = -radius * np.exp(1j * np.linspace(-angle, angle, 200))
    return np.concatenate([[corner], arc, [corner.conjugate(), corner]])


def _time_panel(
    title: str,
    ylabel: str,
    systems: Systems,
    limit: float,
    response: Callable[[System, Array], Array],
    *,
    power: float,
) -> Panel:
    # An unstable model would grow out of all scale over the horizon of a slow stable one.
    ends = [horizon(system, power=power) for _, system in systems]
    curves = []
    for (label, system), end in zip(systems, ends, strict=True):
        times = time_grid(system, max(ends) if _is_stable(system) else end)
        curves.append(Curve(times, response(system, times), label))
    return Panel(title, _TIME, ylabel, tuple(curves), _level(curves, limit))


def _accumulated(system: System, times: Array, density: Callable[[Array], Array]) -> Array:
    """The integral, or the sum, of a function of the pulse response up to each time."""
    values = pulse_response(system, times, density)
    total = scipy.integrate.cumulative_trapezoid(values, times / (system.dt or 1), axis=0, initial=0)
    return total + (values + values[0]) / 2 if system.discrete else total


def _row_energies(g: Array) -> Array:
    return (abs(g) ** 2).sum(axis=2)


def _level(curves: Sequence[Curve], limit: float) -> Curve:
    x = np.concatenate([curve.x for curve in curves])
    return Curve(np.array([x.min(), x.max()] if x.size else [0.1, 10.0]), np.full(2, limit))


def _is_stable(system: System) -> bool:
    return not isinstance(split_system(system, allow_boundary=False), str)


def _unstable(label: str) -> Curve:
    return Curve(np.zeros(0), np.zeros(0), f"{label} (unstable)" if label else "unstable")
