"""Where each start begins. A start depends on the seed and its own number, and on nothing else."""

from dataclasses import dataclass

import numpy as np

from control_kreiss.lti._system import Array
from control_kreiss.tuning._problem import Problem

# The first start is gentle, so that a stable plant stays stable.
_FIRST_LEVEL = 0.1
# The others' loop gains, as powers of ten.
_LEVELS = (-1.5, 0.5)


@dataclass(frozen=True, eq=False)
class Start:
    """A point, and the size of each variable near it."""

    x: Array
    typical: Array


def draw_start(problem: Problem, rng: np.random.Generator, *, first: bool) -> Start:
    """The initial values, where there are any, if ``first``; else a draw at the plant's gains and time scales."""
    place = problem.controller.slots[0].place
    frequency, level = float(np.exp(rng.uniform(*np.log(place.band)))), 10 ** rng.uniform(*_LEVELS)
    if first:
        frequency, level = place.centre, _FIRST_LEVEL
    parts = [slot.draw(frequency, level, rng, first=first) for slot in problem.controller.slots]
    x, typical = zip(*parts, (np.zeros(problem.nscales), np.ones(problem.nscales)), strict=True)
    return Start(np.concatenate(x), np.concatenate(typical))
