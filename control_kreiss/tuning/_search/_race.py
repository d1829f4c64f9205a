"""Racing the starts: all go some way, and after each leg only the better half go on.

Every decision rests on step counts, values and the order of the starts alone, so the outcome does not depend
on how many workers there are or how fast they run.
"""

import math
import time
from dataclasses import dataclass

import numpy as np

from control_kreiss.tuning._problem import Problem
from control_kreiss.tuning._search._progress import Progress
from control_kreiss.tuning._search._record import FEASIBLE
from control_kreiss.tuning._search._run import Run
from control_kreiss.tuning._search._workers import Leg, Workers

_HEAT = 8
# The first leg's steps: this many, and this many more for each variable. Earlier, a value says little.
_FIRST_LEG, _STEPS_PER_VARIABLE = 30, 2
# An open-ended race is over when this many starts are this near the best value, and one has converged.
_WITNESSES, _SAME_MINIMUM = 3, 1e-5
# How many runs are tried on the full models, in search of one that loses no more than this share there.
_TRANSFERS, _SAME_ON_FULL = 3, 0.01


@dataclass(frozen=True)
class Budget:
    """The starts, the steps that each may take, and the time (on the clock of time.time) at which all end.

    With ``starts`` None the race is open-ended: it ends once several starts agree, and has a second heat if
    the first has not met the hard goals.
    """

    starts: int | None
    max_iter: int
    deadline: float


class Race:
    """``runs`` always holds the latest state of every start, so an interruption loses nothing."""

    def __init__(
        self, seed: np.random.SeedSequence, budget: Budget, workers: Workers, progress: Progress
    ) -> None:
        self.runs: list[Run] = []
        self._seed, self._budget, self._workers, self._progress = seed, budget, workers, progress

    def ranking(self) -> list[Run]:
        """The runs that have a controller, best first."""
        return sorted(
            (run for run in self.runs if run.record.best),
            key=lambda run: (run.is_provisional, run.rank, run.index),
        )

    @property
    def out_of_time(self) -> bool:
        return time.time() > self._budget.deadline

    def hold(self, problem: Problem) -> None:
        """Run the race."""
        self._heat(problem)
        if (
            self._budget.starts is None
            and min(run.rank for run in self.runs)[0] != FEASIBLE
            and not self.out_of_time
        ):
            self._heat(problem)

    def _heat(self, problem: Problem) -> None:
        seeds = self._seed.spawn(self._budget.starts or _HEAT)
        field = list(range(len(self.runs), len(self.runs) + len(seeds)))
        self.runs += map(Run, field, seeds)
        legs = _legs(len(field), problem.controller.size, self._budget.max_iter)
        for number, (steps, size) in enumerate(legs):
            field.sort(key=lambda index: (self.runs[index].promise, index))
            self._end(field[size:], "dropped")
            field = sorted(field[:size])
            decided = self._run_leg(problem, field, steps, (number / len(legs), 1 / len(legs)))
            if decided or self.out_of_time:
                return
        self._end(field, "out of iterations")

    def finish(self, problem: Problem, run: Run, missed: dict[int, complex]) -> Run:
        """Let one run go on alone, as in ``Run.resume``. It has at least a tenth of max_iter for that."""
        run.resume(missed)
        self._run_leg(
            problem,
            [run.index],
            max(self._budget.max_iter, run.steps + 1 + self._budget.max_iter // 10),
            (1, 0),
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
            after = self.finish(problem, run, {}).rank
            if self.out_of_time or after <= (kind, value + _SAME_ON_FULL * abs(value)):
                break

    def stop(self, status: str) -> None:
        """End the runs that are still going."""
        self._end(list(range(len(self.runs))), status)

    def _end(self, indices: list[int], status: str) -> None:
        for index in indices:
            self.runs[index].status = self.runs[index].status or status

    def _run_leg(self, problem: Problem, field: list[int], steps: int, share: tuple[float, float]) -> bool:
        """Returns whether the race is decided. ``share`` is the progress before the leg, and the leg's."""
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
            if run.record.is_unbeatable(problem.floor):
                return count
            if (
                self._budget.starts is None
                and len(field) == _HEAT
                and _agree([self.runs[i] for i in field[:count]])
            ):
                return count
        return 0

    def _standing(self) -> str:
        kind, value = min(run.rank for run in self.runs)
        return (f"soft {value:.6g}", f"hard {value:.6g}", "not yet stable", "starting")[kind]


def _agree(runs: list[Run]) -> bool:
    """Whether enough of the runs have reached the best value, with the hard goals met."""
    kind, value = min(run.promise for run in runs)
    witnesses = [run for run in runs if run.rank <= (FEASIBLE, value + _SAME_MINIMUM * abs(value))]
    return (
        kind == FEASIBLE
        and len(witnesses) >= _WITNESSES
        and any(run.status == "converged" for run in witnesses)
    )


def _legs(starts: int, nvariables: int, max_iter: int) -> list[tuple[int, int]]:
    """For each leg, the steps that a run has taken at its end and the number of runs in it."""
    legs, steps, size = [], _FIRST_LEG + _STEPS_PER_VARIABLE * nvariables, starts
    while size > 1 and steps < max_iter:
        legs.append((steps, size))
        steps, size = 2 * steps, math.ceil(size / 2)
    return [*legs, (max_iter, size)]
