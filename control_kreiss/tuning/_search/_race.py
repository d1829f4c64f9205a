"""Racing the starts: all go some way, and after each leg only the better half go on.

Every decision rests on step counts, values and the order of the starts alone, so the outcome does not depend on
how many workers there are or how fast they run.
"""

import math
import time
from dataclasses import dataclass

import numpy as np

from control_kreiss.tuning._problem import Problem
from control_kreiss.tuning._search._progress import Progress
from control_kreiss.tuning._search._run import Run
from control_kreiss.tuning._search._workers import Leg, Workers

_FINALISTS = 2
# The first leg's steps: this many, and this many more for each variable. Earlier, a value says little.
_FIRST_LEG, _STEPS_PER_VARIABLE = 30, 2
# An open-ended race is over when this many starts have converged this near the best value.
_WITNESSES, _SAME_MINIMUM = 3, 1e-5
# How many runs are tried on the full models, in search of one that loses no more than this share there.
_TRANSFERS, _SAME_ON_FULL = 3, 0.01


@dataclass(frozen=True)
class Budget:
    """The steps that a start may take, and the time (on the clock of time.time) at which all must end.

    ``all_starts`` is False if the race may end once several starts agree.
    """

    max_iter: int
    deadline: float
    all_starts: bool


class Race:
    """``runs`` always holds the latest state of every start, so an interruption loses nothing."""

    def __init__(self, runs: list[Run], budget: Budget, workers: Workers, progress: Progress) -> None:
        self.runs, self._budget, self._workers, self._progress = runs, budget, workers, progress

    def ranking(self) -> list[Run]:
        """The runs that have a controller, best first."""
        return sorted(
            (run for run in self.runs if run.best), key=lambda run: (run.is_provisional, run.rank, run.index)
        )

    @property
    def out_of_time(self) -> bool:
        return time.time() > self._budget.deadline

    def hold(self, problem: Problem) -> None:
        """Run the race."""
        field = [run.index for run in self.runs]
        legs = _legs(len(field), problem.controller.size, self._budget.max_iter)
        for number, (steps, size) in enumerate(legs):
            field.sort(key=lambda index: (self.runs[index].promise, index))
            self._end(field[size:], "dropped")
            field = sorted(field[:size])
            decided = self._run_leg(problem, field, steps, (number / len(legs), 1 / len(legs)))
            if decided or self.out_of_time:
                return
        self._end(field, "out of iterations")

    def finish(self, problem: Problem, run: Run) -> Run:
        """Let one run go on alone, in a problem that has changed."""
        run.resume(problem)
        self._run_leg(
            problem, [run.index], max(self._budget.max_iter, run.steps + self._budget.max_iter // 10), (1, 0)
        )
        if not self.out_of_time:
            self._end([run.index], "out of iterations")
        return self.runs[run.index]

    def transfer(self, problem: Problem) -> None:
        """Carry the best runs from a reduced problem over to the full one, until one does as well there."""
        ranking = self.ranking()
        for run in ranking:
            run.is_provisional = True
        for run in ranking[:_TRANSFERS]:
            kind, value = run.rank
            after = self.finish(problem, run).rank
            if self.out_of_time or after <= (kind, value + _SAME_ON_FULL * abs(value)):
                break

    def stop(self, status: str) -> bool:
        """End the runs that are still going. Returns whether any run has ended that way."""
        self._end(list(range(len(self.runs))), status)
        return any(run.status == status for run in self.runs)

    def _end(self, indices: list[int], status: str) -> None:
        for index in indices:
            self.runs[index].status = self.runs[index].status or status

    def _run_leg(self, problem: Problem, field: list[int], steps: int, share: tuple[float, float]) -> bool:
        """Returns whether the race has been decided. ``share`` is the progress before the leg, and the leg's."""
        leg, before = (
            Leg(steps, self._budget.deadline),
            {index: self.runs[index].snapshot() for index in field},
        )

        def enough() -> bool:
            done = np.mean([1 if leg.is_over(self.runs[i]) else self.runs[i].steps / steps for i in field])
            self._progress.report(share[0] + share[1] * float(done), self._standing())
            return self._deciding(problem, field, leg) > 0 or (self.out_of_time and bool(self.ranking()))

        self._workers.advance(problem, self.runs, field, leg, enough)
        count = self._deciding(problem, field, leg)
        if count:
            # Workers may have run ahead, which one process would not have done.
            for index in field[count:]:
                self.runs[index] = before[index]
            self._end(field, "not needed")
        return count > 0

    def _deciding(self, problem: Problem, field: list[int], leg: Leg) -> int:
        """How many of the field's first runs make the others needless, or 0."""
        for count, index in enumerate(field, 1):
            run = self.runs[index]
            if not leg.is_over(run):
                break
            if run.best and run.best.is_unbeatable(problem.floor):
                return count
            if not self._budget.all_starts and len(field) == len(self.runs) and _agree(self.runs[:count]):
                return count
        return 0

    def _standing(self) -> str:
        kind, value = min(run.rank for run in self.runs)
        return (f"soft {value:.6g}", f"hard {value:.6g}", "not yet stable", "starting")[kind]


def _agree(runs: list[Run]) -> bool:
    """Whether enough of the runs have converged to the best value, with the hard goals met."""
    kind, value = min(run.promise for run in runs)
    near = (0, value + _SAME_MINIMUM * abs(value))
    return kind == 0 and sum(run.status == "converged" and run.rank <= near for run in runs) >= _WITNESSES


def _legs(starts: int, nvariables: int, max_iter: int) -> list[tuple[int, int]]:
    """For each leg, the steps that a run has taken at its end and the number of runs in it."""
    legs, steps, size = [], _FIRST_LEG + _STEPS_PER_VARIABLE * nvariables, starts
    while size > _FINALISTS and steps < max_iter:
        legs.append((steps, size))
        steps, size = 2 * steps, math.ceil(size / 2)
    return [*legs, (max_iter, size)]
