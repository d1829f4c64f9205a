"""One start: stabilise the loop, meet the hard goals, then lower the soft ones.

A run is plain data that advances a step at a time, so it can pause, change process and go on unchanged.
"""

import math
import pickle
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from control_kreiss.optimize._minimax import Descent
from control_kreiss.optimize._sample import Sample
from control_kreiss.optimize._tether import TetheredDescent
from control_kreiss.tuning._problem import Problem
from control_kreiss.tuning._search._record import FEASIBLE, TOLERANCE, Rank, Record
from control_kreiss.tuning._search._starts import NEARBY_PRICE, Start, draw_start

_STABILISING_TOLERANCE = 1e-4
# A start that cannot be stabilised in this many steps is drawn again, up to this many draws.
_STABILISING_STEPS, _DRAWS = 150, 4
# Stabilising goes on for a few steps, or until the decay is this share of the slowest frequency, since the
# norms are of no use as a guide right at the boundary.
_SETTLING_STEPS, _COMFORTABLE_DECAY = 5, 0.1
# A long run is spent once the last third of its steps has gained no more than this share.
_LONG_RUN, _SPENT = 100, 2e-4
# Steps between global tests, on loops of up to this many states. On larger ones only the winner gets them.
_AUDIT_STEPS, _AUDIT_STATES = 15, 60


class Run:
    """``status`` is None while the run can go on. ``steps`` leaves out the steps spent on stabilising.

    A run ``is_provisional`` if its values belong to a reduced problem that the search has left behind.
    """

    def __init__(self, index: int, seed: np.random.SeedSequence) -> None:
        self.index, self.record = index, Record()
        self.status: str | None = None
        self.history: list[tuple[float, float]] = []
        self.steps, self.is_provisional = 0, False
        self._rng, self._draws, self._settling_steps = np.random.default_rng(seed), 0, 0
        self._phase: Callable[[Run, Problem], None] = Run._draw
        self._phase_began = 0
        self._start: Start
        self._descent: Descent
        self._tethered: TetheredDescent
        self._rate: float

    @property
    def rank(self) -> Rank:
        return self.record.rank

    @property
    def promise(self) -> Rank:
        """The rank that the run has reached or, a hair outside the hard goals, is about to."""
        if self.status is None and self._phase is Run._optimise:
            soft, violation = self._tethered.sample.memory.soft, self._tethered.penalty
            return min(self.rank, (FEASIBLE, soft + abs(soft) * math.expm1(min(violation, 1.0))))
        return self.rank

    def step(self, problem: Problem, deadline: float) -> None:
        """Take one step of the current phase."""
        self.record.deadline = deadline
        self.steps += self._phase not in (Run._draw, Run._stabilise)
        self._phase(self, problem)
        if self.record.is_unbeatable(problem.floor):
            self.status = "converged"
        self.history.append(self.record.values)

    def fail(self, error: BaseException) -> None:
        self.status = f"failed: {type(error).__name__}: {error}"

    def snapshot(self) -> "Run":
        return pickle.loads(pickle.dumps(self))

    def resume(self, problem: Problem, missed: dict[int, complex]) -> None:
        """Go on from the best point, in a changed problem or with an eye on peaks that were missed."""
        best = self.record.best
        assert best is not None
        self.record.forget()
        self.status, self.is_provisional, self.record.deadline = None, False, math.inf
        near = Sample.empty(best.x, memory=best.tracked and best.tracked.watching(missed))
        self._begin(problem, replace(self._start, x=best.x, price=NEARBY_PRICE), near)

    # From one phase to the next

    def _turn_to(self, phase: Callable[["Run", Problem], None]) -> None:
        self._phase, self._phase_began = phase, len(self.history)

    @property
    def _phase_steps(self) -> int:
        return len(self.history) - self._phase_began

    def _descend(self, problem: Problem, sample: Sample, tolerance: float) -> None:
        self._descent = Descent(sample, problem.lower, problem.upper, self._start.typical, tolerance)

    def _begin(self, problem: Problem, start: Start, near: Sample | None = None) -> None:
        self._start = start
        if self._enter(problem, self.record.sample(problem, start.x, near)):
            return
        sample = self.record.stability_sample(problem, problem.rate, start.x)
        if sample is None or sample.gradients.size == 0:
            self._give_up_draw()
            return
        excess = max(sample.objective, 1.0)
        self._rate, self._settling_steps = problem.rate * excess, 0
        self._turn_to(Run._stabilise)
        scaled = replace(sample, values=sample.values / excess, gradients=sample.gradients / excess)
        self._descend(problem, scaled, _STABILISING_TOLERANCE / excess)

    def _give_up_draw(self) -> None:
        self._turn_to(Run._draw)
        if self._draws >= _DRAWS:
            self.status = "unstable"

    def _enter(self, problem: Problem, sample: Sample | None) -> bool:
        """Choose the phase that suits a stable point. Returns False if the point is not stable."""
        if sample is None or not sample.inside:
            return False
        feasible, start = sample.constraint <= problem.slack / 2, self._start
        if len(sample.x) == 0 or (feasible and sample.objective == -math.inf):
            self._conclude()
        elif feasible:
            self._turn_to(Run._optimise)
            box = problem.lower, problem.upper, start.typical
            self._tethered = TetheredDescent(
                sample, *box, TOLERANCE, anchor=start.anchor, price=start.price, floor=problem.objective_floor
            )
        else:
            self._turn_to(Run._satisfy)
            self._descend(problem, sample.feasibility_problem(), TOLERANCE)
        return True

    def _conclude(self) -> None:
        self.status = "converged" if self.record.values[1] <= 1 else "infeasible"

    # The phases

    def _draw(self, problem: Problem) -> None:
        self._draws += 1
        self._begin(
            problem, draw_start(problem, self._rng, self.index, first=self.index == 0 and self._draws == 1)
        )

    def _stabilise(self, problem: Problem) -> None:
        moving = self._descent.advance(partial(self.record.stability_sample, problem, self._rate))
        decay = -self._descent.sample.objective * self._rate
        self._settling_steps += decay > 2 * problem.margin
        settled = decay >= _COMFORTABLE_DECAY * problem.rate or self._settling_steps > _SETTLING_STEPS
        if moving and not settled and self._phase_steps < _STABILISING_STEPS:
            return
        if not self._enter(problem, self.record.sample(problem, self._descent.sample.x)):
            self._give_up_draw()

    def _satisfy(self, problem: Problem) -> None:
        moving = self._descent.advance(partial(self.record.feasibility_sample, problem))
        reached = self._descent.sample
        if reached.objective <= problem.slack / 2:
            moving = self._enter(problem, self.record.sample(problem, reached.x, reached))
        if not moving or (self._phase is Run._satisfy and self._is_spent(1)):
            self._conclude()

    def _optimise(self, problem: Problem) -> None:
        moving = self._tethered.advance(partial(self.record.sample, problem))
        moving = moving and not (self._tethered.penalty <= _SPENT and self._is_spent(0))
        reached = self._tethered.sample
        is_due = (self.steps % _AUDIT_STEPS == 0 or not moving) and problem.largest_loop <= _AUDIT_STATES
        if is_due and (missed := self.record.audit(problem)):
            again = self.record.sample(
                problem, reached.x, replace(reached, memory=reached.memory.watching(missed))
            )
            if again is not None and again.inside:
                self._tethered.retarget(again)
                return
        if not moving and reached.constraint > problem.slack / 2:
            self._turn_to(Run._restore)
            self._descend(problem, reached.feasibility_problem(), problem.slack / 100)
        elif not moving:
            self._conclude()

    def _restore(self, problem: Problem) -> None:
        """The last point may lie a hair outside the hard goals, yet be far better than any inside."""
        moving = self._descent.advance(partial(self.record.feasibility_sample, problem))
        if not moving or self._descent.sample.objective <= problem.slack / 2:
            self._conclude()

    def _is_spent(self, column: int) -> bool:
        """Whether the best soft (column 0) or hard (1) value of a long phase has all but stopped falling."""
        if self._phase_steps < _LONG_RUN:
            return False
        then, now = self.history[-self._phase_steps // 3][column], self.history[-1][column]
        return abs(then - now) <= _SPENT * abs(now)
