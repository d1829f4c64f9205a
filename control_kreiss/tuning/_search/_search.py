"""The whole search: race the starts on quick local values, then hold the winner to the global ones."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from control_kreiss.lti._system import Array
from control_kreiss.tuning._diagram._loop import Loop, UnusablePoint
from control_kreiss.tuning._measure import Measurement, measure
from control_kreiss.tuning._problem import Problem, Tracked
from control_kreiss.tuning._search._race import Race
from control_kreiss.tuning._search._run import Run
from control_kreiss.tuning._search._surrogate import reduced_problem

# A global value this far above the tracked one means that a peak was missed.
_MISSED = 1e-6
# How often the search goes on after a global test has contradicted it.
_RETESTS = 5


@dataclass(frozen=True, eq=False)
class Outcome:
    """A point with its measured values, the run that found it, and the warnings of that measurement."""

    x: Array
    measurement: Measurement
    run: Run | None
    warnings: list[warnings.WarningMessage]

    def rank(self, nsoft: int) -> tuple[int, float]:
        values = self.measurement.values
        hard = max(values[nsoft:], default=-math.inf)
        if self.measurement.faults:
            return 2, 0.0
        return (0, max(values[:nsoft], default=-math.inf)) if hard <= 1 else (1, hard)


def measure_point(problem: Problem, wholes: Sequence[Loop], x: Array, run: Run | None = None) -> Outcome:
    """Measure the goals at x. Warnings wait until it is known whether x is the result."""
    theta = problem.controller.matrix(x[: problem.controller.size])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        measurement = measure(problem.terms, wholes, theta, problem.scalings(x))
    return Outcome(x, measurement, run, caught)


def search(problem: Problem, wholes: Sequence[Loop], race: Race, outcomes: list[Outcome]) -> None:
    """Append every point that gets a global test to ``outcomes``, so that an interruption loses none."""
    problem = replace(problem, floor=_floor(problem))
    reduced = reduced_problem(problem)
    race.hold(reduced or problem)
    if reduced is not None:
        race.transfer(problem)
    tested: set[int] = set()
    for _ in range(_RETESTS):
        run = next((run for run in race.ranking() if run.index not in tested), None)
        if run is None or run.best is None or any(o.rank(problem.nsoft) <= run.best.rank for o in outcomes):
            return
        outcome = measure_point(problem, wholes, run.best.x, run)
        outcomes.append(outcome)
        if run.best.tracked is None or race.out_of_time:
            return
        corrected = _corrected(problem, run.best.tracked, outcome.measurement)
        if corrected is None:
            return
        if outcome.measurement.faults:
            tested.add(run.index)
        else:
            problem = corrected
            race.finish(problem, run)


def _corrected(problem: Problem, tracked: Tracked, measurement: Measurement) -> Problem | None:
    """The problem that allows for what the global test has found, or None if that was nothing new."""
    if measurement.faults:
        return problem
    seeds, slack = dict(problem.seeds), problem.slack
    for i, (term, reading) in enumerate(zip(problem.terms, measurement.readings, strict=True)):
        is_soft = term.index < problem.nsoft
        level = tracked.soft if is_soft else max(tracked.hard, 1.0)
        if reading.value > level + _MISSED * abs(level) and reading.point is not None:
            seeds[i] = (*seeds.get(i, ()), reading.point)
        elif not is_soft and tracked.hard <= 1 < reading.value < math.inf:
            slack = max(slack, problem.slack + 2 * (reading.value - tracked.values[i]))
    return (
        None
        if (seeds, slack) == (problem.seeds, problem.slack)
        else replace(problem, seeds=seeds, slack=slack)
    )


def _floor(problem: Problem) -> float:
    """The largest of the soft goals' lower bounds that no parameter moves."""
    controller, floor = problem.controller, -math.inf
    for term in problem.terms:
        if term.index < problem.nsoft:
            try:
                bounds = [
                    term.goal._floor(term.system(controller.matrix(controller.generic(seed))))
                    for seed in (0, 1)
                ]
            except UnusablePoint:
                continue
            if np.equal(*bounds):
                floor = max(floor, bounds[0] / term.channel.limit)
    return floor
