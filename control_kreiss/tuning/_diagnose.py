"""What can be told before the search: an ill-posed loop, feedthrough that a goal forbids, a fixed mode."""

from collections.abc import Sequence

import numpy as np

from control_kreiss.lti._algebra import continuous_poles
from control_kreiss.lti._system import Array
from control_kreiss.tuning._controller import Controller
from control_kreiss.tuning._diagram._loop import Loop, UnusablePoint
from control_kreiss.tuning._term import Term

# A pole is fixed if controllers of these loop gains all leave it in place, to within this share of its size.
_PROBING_LEVELS = (1.0, 0.03, 30.0, 1e3)
_STILL = 1e-10
_NEWTON_STEPS = 20


def general_position(controller: Controller, wholes: Sequence[Loop]) -> Array:
    """A point where nothing is special. If the loop is ill-posed at several, it is so for all."""
    for seed in range(3):
        x = controller.generic(seed)
        try:
            for loop in wholes:
                loop.close(controller.matrix(x))
        except UnusablePoint:
            continue
        return x
    raise ValueError(
        "the loop is ill-posed for every controller of this structure: the feedthrough round it has gain 1, "
        "so its signals have no unique value"
    )


def fixed_modes(controller: Controller, loop: Loop, rate: float) -> Array:
    """The loop's poles that no parameter moves, in the loop's own time base."""
    spectra = []
    for seed, level in enumerate(_PROBING_LEVELS):
        try:
            spectra.append(
                np.linalg.eigvals(loop.close(controller.matrix(controller.generic(seed, level))).system.A)
            )
        except UnusablePoint:
            continue
    if len(spectra) < len(_PROBING_LEVELS) or loop.nstates == 0:
        return np.zeros(0)
    poles = spectra[0]
    moves = np.max([np.abs(poles[:, None] - other).min(axis=1) for other in spectra[1:]], axis=0)
    sizes = np.abs(continuous_poles(poles, loop.plant.dt)).clip(min=rate)
    return poles[moves <= _STILL * (np.minimum(sizes * loop.plant.dt, 1) if loop.plant.dt else sizes)]


def without_feedthrough(controller: Controller, terms: Sequence[Term]) -> tuple[Controller, list[str]]:
    """Hold parameters, as few as will do, so that the goals that forbid feedthrough have none.

    Also returns the names of those parameters.
    """
    x = controller.generic(0)
    terms = [term for term in terms if term.forbids_feedthrough]
    culprits = [term for term in terms if not _is_clear(controller, [term], x)]
    if not culprits:
        return controller, []
    held = _feedthrough(controller, culprits, x)[1].any(axis=0)
    zero = np.concatenate([slot.zero() for slot in controller.slots])
    cleared = _zeroed(controller, culprits, x, held & np.isfinite(zero), zero)
    if cleared is None:
        cleared = _cancelled(controller, culprits, x, held)
    if cleared is None:
        term = culprits[0]
        raise ValueError(
            f"goal {term.goal.name} ({term.channel.label}) is infinite, because its channel has feedthrough "
            "that no tuned parameter can hold at zero. Give the goal a strictly proper weight, or choose "
            "signals with dynamics between them"
        )
    for i in np.flatnonzero(held):
        released = np.where(np.arange(len(x)) == i, x, cleared)
        if _is_clear(controller, culprits, released):
            cleared, held[i] = released, False
    names = [f"{slot.place.name}.{name}" for slot in controller.slots for name in slot.variable_names()]
    return controller.holding(held, cleared), [
        name for name, is_held in zip(names, held, strict=True) if is_held
    ]


def _is_clear(controller: Controller, terms: Sequence[Term], x: Array) -> bool:
    try:
        return not any(term.system(controller.matrix(x)).D.any() for term in terms)
    except UnusablePoint:
        return False


def _feedthrough(controller: Controller, terms: Sequence[Term], x: Array) -> tuple[Array, Array]:
    """The entries of every term's D, and their gradients."""
    theta, jacobian = controller.linearise(x)
    entries, gradients = [], []
    for term in terms:
        closed = term.channel.loop.close(theta)
        n = closed.system.nstates
        entries.append(closed.system.D.ravel())
        gradients.append(np.kron(closed.L[n:], closed.R[:, n:].T) @ jacobian)
    return np.concatenate(entries), np.vstack(gradients)


def _zeroed(
    controller: Controller, terms: Sequence[Term], x: Array, held: Array, zero: Array
) -> Array | None:
    """x with the held variables at zero, less those (a time constant, say) at which a block breaks down."""
    for i in np.flatnonzero(held):
        trial = np.where(np.arange(len(x)) == i, zero, x)
        try:
            controller.matrix(trial)
        except UnusablePoint:
            continue
        x = trial
    return x if _is_clear(controller, terms, x) else None


def _cancelled(controller: Controller, terms: Sequence[Term], x: Array, held: Array) -> Array | None:
    """x with the held variables moved, by Gauss-Newton steps, until they cancel the plant's feedthrough."""
    x = x.copy()
    try:
        for _ in range(_NEWTON_STEPS if held.any() else 0):
            entries, gradients = _feedthrough(controller, terms, x)
            x[held] -= np.linalg.lstsq(gradients[:, held], entries, rcond=None)[0]
            x = np.clip(x, controller.lower, controller.upper)
            if _is_clear(controller, terms, x):
                return x
    except UnusablePoint:
        pass
    return None
