"""One start: stabilise the loop, meet the hard goals, then lower the soft ones.

A run is plain data that advances a step at a time, so it can pause, change process and go on unchanged.
"""

import enum
import math
import pickle
import time
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from control_kreiss.lti._system import Array
from control_kreiss.optimize._minimax import Descent
from control_kreiss.optimize._sample import Sample
from control_kreiss.optimize._tether import TetheredDescent
from control_kreiss.tuning._problem import Problem, Tracked
from control_kreiss.tuning._search._starts import NEARBY_PRICE, Start, draw_start

# The relative change in the largest value below which a descent has converged.
TOLERANCE = 1e-7
# A long run is spent once the last third of its steps has gained no more than this share.
_LONG_RUN, _SPENT = 100, 2e-4
_STABILISING_TOLERANCE = 1e-4
# A start that cannot be stabilised in this many steps is drawn again, this many times.
_STABILISING_STEPS, _DRAWS = 150, 4
# Stabilising goes on for a few steps, or until the decay is this share of the slowest frequency, since the
# norms are of no use as a guide right at the boundary.
_SETTLING_STEPS, _COMFORTABLE_DECAY = 5, 0.1


class OutOfTime(Exception):
    """``max_time`` has run out."""


class Phase(enum.Enum):
    NEW = enum.auto()
    STABILISE = enum.auto()
    SATISFY = enum.auto()
    OPTIMISE = enum.auto()
    RESTORE = enum.auto()


@dataclass(frozen=True, eq=False)
class Candidate:
    """A controller that was tried. ``tracked`` is None where the loop is not stable."""

    x: Array
    tracked: Tracked | None
    abscissa: float = -math.inf

    @property
    def rank(self) -> tuple[int, float]:
        """Lower is better: hard goals met, then stable, then neither."""
        if self.tracked is None:
            return 2, self.abscissa
        return (0, self.tracked.soft) if self.tracked.hard <= 1 else (1, self.tracked.hard)

    def is_unbeatable(self, floor: float) -> bool:
        """Whether the hard goals are met with the soft ones, if there are any, at their floor."""
        kind, soft = self.rank
        return kind == 0 and (
            soft == -math.inf or (floor > -math.inf and soft <= floor + TOLERANCE * abs(floor))
        )


class Run:
    """``status`` is None while the run can go on. ``steps`` leaves out the steps spent on stabilising.

    A run ``is_provisional`` if its values belong to a reduced problem that the search has left behind.
    """

    def __init__(self, index: int, seed: np.random.SeedSequence) -> None:
        self.index, self._rng = index, np.random.default_rng(seed)
        self.status: str | None = None
        self.best: Candidate | None = None
        self.history: list[tuple[float, float]] = []
        self.steps = self.evaluations = 0
        self.is_provisional = False
        self._phase, self._draws, self._stabilising_steps, self._settling_steps = Phase.NEW, 0, 0, 0
        self._deadline = math.inf
        self._start: Start
        self._descent: Descent
        self._tethered: TetheredDescent
        self._rate: float
        self._optimising_since: int

    @property
    def rank(self) -> tuple[int, float]:
        """That of the best candidate."""
        return (3, 0.0) if self.best is None else self.best.rank

    @property
    def promise(self) -> tuple[int, float]:
        """The rank that the run has reached or, a hair outside the hard goals, is about to."""
        if self.status is None and self._phase is Phase.OPTIMISE:
            tracked, violation = self._tethered.sample.memory, self._tethered.penalty
            return min(self.rank, (0, tracked.soft + abs(tracked.soft) * math.expm1(min(violation, 1.0))))
        return self.rank

    def step(self, problem: Problem, deadline: float) -> None:
        """Take one step of the current phase. Raises OutOfTime past the deadline, once there is a candidate."""
        self._deadline = deadline
        if self._phase is Phase.NEW:
            self._draws += 1
            self.begin(
                problem,
                draw_start(problem, self._rng, self.index, first=self.index == 0 and self._draws == 1),
            )
        elif self._phase is Phase.STABILISE:
            self._stabilise(problem)
        else:
            self.steps += 1
            (self._optimise if self._phase is Phase.OPTIMISE else self._satisfy)(problem)
        if self.best and self.best.is_unbeatable(problem.floor):
            self.status = "converged"
        tracked = self.best and self.best.tracked
        self.history.append((tracked.soft, tracked.hard) if tracked else (math.inf, math.inf))

    def fail(self, error: BaseException) -> None:
        self.status = f"failed: {type(error).__name__}: {error}"

    def snapshot(self) -> "Run":
        return pickle.loads(pickle.dumps(self))

    def resume(self, problem: Problem) -> None:
        """Go on from the best point, in a problem that has changed."""
        assert self.best is not None
        start, self.best, self.status = replace(self._start, x=self.best.x, price=NEARBY_PRICE), None, None
        self._deadline, self.is_provisional = math.inf, False
        self.begin(problem, start)

    def begin(self, problem: Problem, start: Start) -> None:
        self._start = start
        sample = self._sample(problem, start.x, None)
        if sample is not None and sample.inside:
            self._enter(problem, sample)
            return
        self._rate = problem.rate
        sample = self._stability_sample(problem, start.x)
        if sample is not None and sample.objective > 1:
            self._rate *= sample.objective
            sample = self._stability_sample(problem, start.x)
        if sample is None or len(start.x) == 0 or len(sample.values) == 0:
            self._redraw()
            return
        self._phase, self._stabilising_steps, self._settling_steps = Phase.STABILISE, 0, 0
        self._descend(problem, sample, _STABILISING_TOLERANCE * problem.rate / self._rate)

    # Evaluation, which keeps the best point that it sees

    def _count(self) -> None:
        if self.best is not None and time.time() > self._deadline:
            raise OutOfTime
        self.evaluations += 1

    def _offer(self, candidate: Candidate) -> None:
        if self.best is None or candidate.rank < self.best.rank:
            self.best = candidate

    def _sample(self, problem: Problem, x: Array, near: Sample | None) -> Sample | None:
        self._count()
        sample = problem.sample(x, near)
        if sample is not None and sample.inside:
            # Between 1 − slack/10 and 1 a hard value could exceed 1 when it is measured again.
            if not (0.9 * problem.slack < sample.constraint and sample.memory.hard <= 1) or self.best is None:
                self._offer(Candidate(x, sample.memory))
        return sample

    def _feasibility_sample(self, problem: Problem, x: Array, near: Sample) -> Sample | None:
        sample = self._sample(problem, x, near)
        return sample and sample.feasibility_problem()

    def _stability_sample(self, problem: Problem, x: Array, near: Sample | None = None) -> Sample | None:
        self._count()
        sample = problem.stability_sample(x, self._rate)
        if sample is not None:
            self._offer(Candidate(x, None, sample.objective * self._rate))
        return sample

    # The phases

    def _descend(self, problem: Problem, sample: Sample, tolerance: float = TOLERANCE) -> None:
        self._descent = Descent(sample, problem.lower, problem.upper, self._start.typical, tolerance)

    def _redraw(self) -> None:
        self._phase = Phase.NEW
        if self._draws >= _DRAWS:
            self.status = "unstable"

    def _enter(self, problem: Problem, sample: Sample) -> None:
        """Choose the phase at a stable point."""
        feasible = sample.constraint <= problem.slack / 2
        if len(sample.x) == 0 or (feasible and sample.objective == -math.inf):
            self.status = "converged" if sample.memory.hard <= 1 else "infeasible"
        elif feasible:
            self._phase = Phase.OPTIMISE
            start, self._optimising_since = self._start, len(self.history)
            self._tethered = TetheredDescent(
                sample,
                problem.lower,
                problem.upper,
                start.typical,
                TOLERANCE,
                anchor=start.anchor,
                price=start.price,
            )
        else:
            self._phase = Phase.SATISFY
            self._descend(problem, sample.feasibility_problem())

    def _stabilise(self, problem: Problem) -> None:
        self._stabilising_steps += 1
        moved = self._descent.advance(partial(self._stability_sample, problem))
        moving = moved and self._stabilising_steps < _STABILISING_STEPS
        decay = -self._descent.sample.objective * self._rate
        self._settling_steps += decay > 2 * problem.margin
        if moving and decay < _COMFORTABLE_DECAY * problem.rate and self._settling_steps <= _SETTLING_STEPS:
            return
        sample = self._sample(problem, self._descent.sample.x, None)
        if sample is not None and sample.inside:
            self._enter(problem, sample)
        else:
            self._redraw()

    def _satisfy(self, problem: Problem) -> None:
        moving = self._descent.advance(partial(self._feasibility_sample, problem))
        reached = self._descent.sample
        feasible = reached.objective <= problem.slack / 2
        if self._phase is Phase.RESTORE:
            self.status = "converged" if feasible or not moving else None
        elif feasible and (sample := self._sample(problem, reached.x, reached)) and sample.inside:
            self._enter(problem, sample)
        elif not moving:
            self.status = "converged" if reached.memory.hard <= 1 else "infeasible"

    def _is_spent(self) -> bool:
        steps = len(self.history) - self._optimising_since
        if steps < _LONG_RUN or self.history[-1][1] > 1 or self._tethered.penalty > _SPENT:
            return False
        then, now = self.history[-steps // 3][0], self.history[-1][0]
        return then - now <= _SPENT * abs(now)

    def _optimise(self, problem: Problem) -> None:
        if self._tethered.advance(partial(self._sample, problem)) and not self._is_spent():
            return
        reached = self._tethered.sample
        if reached.constraint <= problem.slack / 2:
            self.status = "converged"
        else:
            self._phase = Phase.RESTORE
            self._descend(problem, reached.feasibility_problem(), problem.slack / 100)
