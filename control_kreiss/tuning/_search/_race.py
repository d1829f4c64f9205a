"""Racing the starts: all go a short way, and after each leg only the better ones go on.

Who goes on is decided between legs, from step counts and values alone, so the outcome does not depend on how
many workers there are or how fast they run.
"""

import math
import time
from dataclasses import dataclass

import numpy as np

from control_kreiss.tuning._problem import Problem
from control_kreiss.tuning._search._progress import Progress
from control_kreiss.tuning._search._run import Run
from control_kreiss.tuning._search._workers import Leg, Workers

# A soft value this near its floor cannot be improved on.
_AT_FLOOR = 1e-7
_FINALISTS = 2
_TRANSFERS, _SAME_ON_FULL = 3, 0.01


@dataclass(frozen=True)
class Budget:
    """The steps that a start may take, and the time (on the clock of time.time) at which all must end."""

    max_iter: int
    deadline: float


class Race:
    """``runs`` always holds the latest state of every start, so an interruption loses nothing."""

    def __init__(self, runs: list[Run], budget: Budget, workers: Workers, progress: Progress) -> None:
        self.runs, self._budget, self._workers, self._progress = runs, budget, workers, progress

    def ranking(self) -> list[Run]:
        """The runs that have a controller, best first."""
        return sorted(
            (run for run in self.runs if run.best), key=lambda run: (run.best and run.best.rank, run.index)
        )

    @property
    def out_of_time(self) -> bool:
        return time.time() > self._budget.deadline

    def hold(self, problem: Problem, floor: float) -> None:
        """Run the race. ``floor`` is a soft value that no controller can get below."""
        field = [run.index for run in self.runs]
        legs = _legs(len(field), problem.controller.size, self._budget.max_iter)
        for number, (steps, size) in enumerate(legs):
            field.sort(key=lambda index: (self.runs[index].promise, index))
            self._end(field[size:], "dropped")
            field = sorted(field[:size])
            leg = Leg(steps, self._budget.deadline)
            winner = self._run_leg(problem, field, leg, floor, (number / len(legs), 1 / len(legs)))
            if winner is not None or self.out_of_time:
                return
        self._end(field, "out of iterations")

    def finish(self, problem: Problem, run: Run) -> Run:
        """Let one run go on alone, in a problem that has changed."""
        run.resume(problem)
        leg = Leg(max(self._budget.max_iter, run.steps + self._budget.max_iter // 10), self._budget.deadline)
        self._run_leg(problem, [run.index], leg, -math.inf, (1.0, 0.0))
        if not self.out_of_time:
            self._end([run.index], "out of iterations")
        return self.runs[run.index]

    def transfer(self, problem: Problem) -> None:
        """Carry the best runs from a reduced problem over to the full one, until one does as well there."""
        ranking = self.ranking()
        for run in ranking[:_TRANSFERS]:
            assert run.best is not None
            kind, value = run.best.rank
            after = self.finish(problem, run).best
            if self.out_of_time or (after and after.rank <= (kind, value + _SAME_ON_FULL * abs(value))):
                break

    def stop(self, status: str) -> bool:
        """End the runs that are still going. Returns whether any run has ended that way."""
        self._end(list(range(len(self.runs))), status)
        return any(run.status == status for run in self.runs)

    def _end(self, indices: list[int], status: str) -> None:
        for index in indices:
            self.runs[index].status = self.runs[index].status or status

    def _run_leg(
        self, problem: Problem, field: list[int], leg: Leg, floor: float, share: tuple[float, float]
    ) -> int | None:
        """Returns the first run that cannot be improved on, if there is one."""
        before = {index: self.runs[index].snapshot() for index in field}

        def winner() -> int | None:
            for index in field:
                if not leg.is_over(self.runs[index]):
                    break
                if _is_unbeatable(self.runs[index], floor):
                    return index
            return None

        def enough() -> bool:
            done = np.mean(
                [1 if leg.is_over(self.runs[i]) else self.runs[i].steps / leg.steps for i in field]
            )
            self._progress.report(share[0] + share[1] * float(done), self._standing())
            return winner() is not None or (self.out_of_time and any(run.best for run in self.runs))

        self._workers.advance(problem, self.runs, field, leg, enough)
        found = winner()
        if found is not None:
            # Workers may have run ahead, which one process would not have done.
            for index in field[field.index(found) + 1 :]:
                self.runs[index] = before[index]
            self.runs[found].status = "converged"
            self._end(field, "not needed")
        return found

    def _standing(self) -> str:
        ranking = self.ranking()
        if not ranking or ranking[0].best is None:
            return "starting"
        kind, value = ranking[0].best.rank
        return f"{('soft', 'hard', 'unstable, abscissa')[kind]} {value:.6g}"


def _is_unbeatable(run: Run, floor: float) -> bool:
    if run.best is None or run.best.rank[0] > 0:
        return False
    soft = run.best.rank[1]
    return soft == -math.inf or (floor > -math.inf and soft <= floor + _AT_FLOOR * abs(floor))


def _legs(starts: int, nvariables: int, max_iter: int) -> list[tuple[int, int]]:
    """For each leg, the steps that a run has taken at its end and the number of runs in it."""
    legs, steps, size = [], 10 + nvariables, starts
    while size > _FINALISTS and steps < max_iter:
        legs.append((steps, size))
        steps, size = 2 * steps, math.ceil(size / 2)
    return [*legs, (max_iter, size)]
