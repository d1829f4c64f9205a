"""Where each start begins. A start depends on the seed and its own number, and on nothing else."""

from dataclasses import dataclass

import numpy as np

from control_kreiss.lti._system import Array
from control_kreiss.optimize._tether import Tether
from control_kreiss.tuning._problem import Problem

# The first start has a low gain, under which a stable plant mostly stays stable.
_FIRST_LEVEL = 0.1
# The kinds of start, taken in turn: the range of the loop gain in powers of ten, and the first price of the
# tether. Low gain and a high price lead most starts down one path, which is often the best. The bold kind
# finds the minima that lie off it.
_KINDS = (((-2.5, 0.0), 0.1), ((-2.5, 0.0), 0.01), ((0.0, 1.5), 1e-3), ((-2.5, 0.0), 0.1))
# This kind begins at a regulator and Kalman filter, in blocks that have the states for them.
_DESIGNED_KIND = 1
# A point that is already good should not be pulled away.
NEARBY_PRICE = 1e-4


@dataclass(frozen=True, eq=False)
class Start:
    """A point, the size of each variable near it, and the tether of its descent."""

    x: Array
    typical: Array
    tether: Tether


def draw_start(problem: Problem, rng: np.random.Generator, index: int, *, first: bool) -> Start:
    """A draw at the plant's gains and time scales. The ``first`` takes what initial values there are."""
    slots, place = problem.controller.slots, problem.controller.slots[0].place
    levels, price = _KINDS[index % len(_KINDS)]
    frequency, level = float(np.exp(rng.uniform(*np.log(place.band)))), 10 ** rng.uniform(*levels)
    if first:
        frequency, level = place.centre, _FIRST_LEVEL
        price = NEARBY_PRICE if any(np.isfinite(slot.initial).any() for slot in slots) else price
    decay = problem.required_decay if index % len(_KINDS) == _DESIGNED_KIND else None
    parts = [slot.draw(frequency, level, rng, first=first, decay=decay) for slot in slots]
    x, typical = map(
        np.concatenate, zip(*parts, (np.zeros(problem.nscales), np.ones(problem.nscales)), strict=True)
    )
    can_vanish = np.isfinite(np.concatenate([*(slot.zero() for slot in slots), np.zeros(problem.nscales)]))
    logarithmic = np.concatenate(
        [*(slot.logarithms() for slot in slots), np.zeros(problem.nscales, dtype=bool)]
    )
    return Start(x, typical, Tether(np.where(can_vanish, 0.0, x), logarithmic, price))
