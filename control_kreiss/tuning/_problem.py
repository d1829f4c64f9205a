"""The tuning problem as the solver sees it: variables in, scaled pieces out.

The variables are the controller's, then the logarithms of the goals' diagonal scalings. Soft values become
objective pieces on a logarithmic scale, hard values become constraints, and poles near the stability boundary
become fences.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from control_kreiss.lti._system import Array
from control_kreiss.norms._peaks import Peaks
from control_kreiss.optimize._sample import CONSTRAINT, FENCE, OBJECTIVE, Sample
from control_kreiss.tuning._controller import Controller
from control_kreiss.tuning._diagram._loop import Closed, Loop, UnusablePoint
from control_kreiss.tuning._scaling import LARGEST_LOG_SCALE, scaled, scaling_gradients
from control_kreiss.tuning._term import Term

# Poles become fences once they decay more slowly than this share of the slowest frequency of interest.
_NEAR_BOUNDARY = 0.05
# The most coordinates that any norm gives a piece.
_PLACE_WIDTH = 5
_TINY = 1e-150
# A global value this far above the tracked one means that a peak was missed.
_MISSED = 1e-6
_MOST_WATCHED = 8
# A piece that changes by less than this when any variable is doubled is a constant, up to rounding.
_UNMOVED = 1e-12


@dataclass(frozen=True, eq=False)
class Tracked:
    """The largest soft and hard value at a point by local search, and each term's value and peaks.

    ``watched`` holds, by term, the places of peaks that a local search has missed before.
    """

    soft: float
    hard: float
    values: tuple[float, ...]
    points: tuple[Array | None, ...]
    watched: dict[int, tuple[complex, ...]]

    def watching(self, missed: dict[int, complex]) -> "Tracked":
        added = {i: (*self.watched.get(i, ()), point)[-_MOST_WATCHED:] for i, point in missed.items()}
        return replace(self, watched=self.watched | added)


@dataclass(frozen=True, eq=False)
class Problem:
    """The first ``nsoft`` goals are soft. Every pole of ``guards`` must decay at least at the rate ``margin``.

    ``rate`` is the slowest frequency of interest. The search aims at hard values of 1 − ``slack``, so that they
    are still at most 1 when measured again. No controller gets the largest soft value below ``floor``.
    """

    controller: Controller
    terms: tuple[Term, ...]
    nsoft: int
    guards: tuple[Loop, ...]
    rate: float
    margin: float
    slack: float = 1e-7
    floor: float = -np.inf

    @cached_property
    def _scale_ranges(self) -> list[slice]:
        ends = self.controller.size + np.cumsum([term.nscales for term in self.terms], dtype=int)
        return [slice(end - term.nscales, end) for term, end in zip(self.terms, ends, strict=True)]

    @cached_property
    def nscales(self) -> int:
        return sum(term.nscales for term in self.terms)

    @cached_property
    def largest_loop(self) -> int:
        return max((term.channel.loop.nstates for term in self.terms), default=0)

    @property
    def lower(self) -> Array:
        return np.append(self.controller.lower, np.full(self.nscales, -LARGEST_LOG_SCALE))

    @property
    def upper(self) -> Array:
        return np.append(self.controller.upper, np.full(self.nscales, LARGEST_LOG_SCALE))

    def scalings(self, x: Array) -> list[Array]:
        return [x[own] for own in self._scale_ranges]

    @cached_property
    def _relative(self) -> bool:
        return all(term.goal._relative for term in self.terms if term.index < self.nsoft)

    def _objective(self, values: Array) -> tuple[Array, Array]:
        """Soft values on the solver's scale, and that scale's slope. All soft goals must share it."""
        if self._relative:
            return np.log(np.maximum(values, _TINY)), (values > _TINY) / np.maximum(values, _TINY)
        unit = min(
            term.goal._unit(self.rate) / term.channel.limit for term in self.terms if term.index < self.nsoft
        )
        return np.arcsinh(values / unit), 1 / np.hypot(values, unit)

    @property
    def objective_floor(self) -> float:
        """``floor`` on the solver's scale."""
        return float(self._objective(np.array(self.floor))[0]) if self.floor > 0 else -np.inf

    def _constraint(self, values: Array, gradients: Array, x: Array) -> tuple[Array, Array]:
        """Hard values as v − 1 where they are met and log v where not, and the slope of that."""
        above = np.maximum(values, 1.0)
        # A piece that nothing moves, such as S(∞) = 1 under a limit of 1, cannot be given any slack.
        slack = self.slack * (np.abs(gradients * x).max(axis=1, initial=0) > _UNMOVED)
        return np.log(above) + (values - above) + slack, 1 / above

    def stability_sample(self, x: Array, rate: float) -> Sample | None:
        """The problem of minimising the spectral abscissa, in units of ``rate``."""
        try:
            point = _Point(self, x)
            for source, guard in enumerate(self.guards):
                closed = point.close(guard)
                peaks = closed.spectrum.peaks(closed.spectrum.poles.real, 1.0)
                point.add(
                    OBJECTIVE, source, peaks, peaks.values / rate, point.gradients(closed, peaks) / rate
                )
        except (UnusablePoint, np.linalg.LinAlgError):
            return None
        return point.sample(None)

    def sample(self, x: Array, near: Sample | None = None) -> Sample | None:
        """The pieces at x. Where a loop is unstable, just those of the poles; None where there is no loop."""
        try:
            return self._sample(_Point(self, x), None if near is None else near.memory)
        except (UnusablePoint, np.linalg.LinAlgError):
            return None

    def _sample(self, point: "_Point", near: Tracked | None) -> Sample | None:
        stable = self._add_fences(point)
        values, points, watched = [], [], {} if near is None else near.watched
        for i, term in enumerate(self.terms):
            if not stable and term.goal._needs_stability:
                continue
            seeds = None if near is None else near.points[i]
            if i in watched:
                seeds = np.append([] if seeds is None else seeds, watched[i])
            peaks = self._add_term(point, i, seeds)
            values.append(peaks.values.max() / term.channel.limit if len(peaks.values) else 0.0)
            points.append(getattr(peaks, "points", None))
        if not stable:
            return point.sample(None, inside=False)
        soft = [value for value, term in zip(values, self.terms, strict=True) if term.index < self.nsoft]
        largest = (float(max(part, default=-np.inf)) for part in (soft, values[len(soft) :]))
        return point.sample(Tracked(next(largest), next(largest), tuple(values), tuple(points), watched))

    def missed_peaks(self, x: Array, tracked: Tracked) -> dict[int, complex]:
        """By term, the peak that a global test finds above what the local search has made of the point x."""
        theta, missed = self.controller.matrix(x[: self.controller.size]), {}
        for i, (term, logs) in enumerate(zip(self.terms, self.scalings(x), strict=True)):
            worst = term.goal._worst(scaled(term.channel.loop.close(theta), logs).system)
            level = tracked.soft * (1 + _MISSED) if term.index < self.nsoft else 1.0
            if worst and worst[0] / term.channel.limit > max(
                level, tracked.values[i] * (1 + self.slack / 10)
            ):
                missed[i] = worst[1]
        return missed

    def _add_fences(self, point: "_Point") -> bool:
        stable, threshold = True, -max(_NEAR_BOUNDARY * self.rate, 10 * self.margin)
        for source, guard in enumerate(self.guards):
            closed = point.close(guard)
            if closed.spectrum.abscissa > threshold:
                peaks = closed.spectrum.peaks(closed.spectrum.poles.real, 1.0, above=threshold)
                values, gradients = peaks.values + 2 * self.margin, point.gradients(closed, peaks)
                point.add(FENCE, -1 - source, peaks, values / self.rate, gradients / self.rate)
                stable = stable and closed.spectrum.abscissa < -self.margin - closed.spectrum.rounding
        return stable

    def _add_term(self, point: "_Point", i: int, seeds: Array | None) -> Peaks:
        term, own = self.terms[i], self._scale_ranges[i]
        closed = scaled(point.close(term.channel.loop), point.x[own])
        peaks = term.goal._peaks(closed, seeds)
        values, gradients = peaks.values / term.channel.limit, point.gradients(closed, peaks)
        if term.nscales:
            gradients[:, own] = scaling_gradients(closed.system, peaks)
        is_soft = term.index < self.nsoft
        values, slopes = self._objective(values) if is_soft else self._constraint(values, gradients, point.x)
        gradients *= (slopes / term.channel.limit)[:, None]
        point.add(OBJECTIVE if is_soft else CONSTRAINT, i, peaks, values, gradients)
        return peaks


class _Point:
    """The controller at x, the loops that it closes, and the pieces gathered so far."""

    def __init__(self, problem: Problem, x: Array) -> None:
        self.x = x
        self._theta, jacobian = problem.controller.linearise(x[: problem.controller.size])
        self._jacobian = np.pad(jacobian, ((0, 0), (0, problem.nscales))) if problem.nscales else jacobian
        self._closed: dict[Loop, Closed] = {}
        self._pieces: list[tuple[Array, ...]] = []

    def close(self, loop: Loop) -> Closed:
        if loop not in self._closed:
            self._closed[loop] = loop.close(self._theta)
        return self._closed[loop]

    def gradients(self, closed: Closed, peaks: Peaks) -> Array:
        return closed.pull_back(peaks) @ self._jacobian

    def add(self, kind: int, source: int, peaks: Peaks, values: Array, gradients: Array) -> None:
        k = len(values)
        places = np.zeros((k, _PLACE_WIDTH))
        places[:, : peaks.places.shape[1]] = peaks.places
        self._pieces.append((values, gradients, np.full(k, kind), np.full(k, source), places))

    def sample(self, tracked: Tracked | None, *, inside: bool = True) -> Sample | None:
        if not self._pieces:
            return Sample.empty(self.x, inside=inside, memory=tracked)
        values, gradients, kinds, sources, places = map(np.concatenate, zip(*self._pieces, strict=True))
        if not (np.isfinite(values).all() and np.isfinite(gradients).all()):
            return None
        return Sample(self.x, values, gradients, kinds, sources, places, inside, tracked)
