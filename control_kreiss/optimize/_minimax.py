"""Quasi-Newton SQP for a maximum of smooth pieces.

Each step minimises a model that holds every piece, so ties between pieces cost nothing and convergence to
such a kink is superlinear. Kinks that the pieces do not show (a multiple singular value, say) are left to
BFGS on the Lagrangian with a weak Wolfe search, which learns them as directions of huge curvature.
Constraints enter through an exact penalty. The state is plain data, so a descent can pause, travel to
another process and go on with the same result.
"""

from collections import deque

import numpy as np

from control_kreiss.optimize._sample import CONSTRAINT, Array, Oracle, Sample
from control_kreiss.optimize._step import Step, merit, solve_step

_ARMIJO = 1e-4
# A step is too short while going as far again promises this share of the first promise.
_WOLFE = 0.7
_TRIALS = 25
# A step that the Wolfe test has failed to improve this often is taken as it is.
_REFINEMENTS = 3
# The first step moves no variable by more than this many of its own scales; later ones, by the second.
_FIRST_MOVE, _LARGEST_MOVE = 0.3, 10.0
# Powell's damping: the least share of the model's curvature that an update keeps.
_DAMPING = 0.1
_FIRST_PENALTY, _LARGEST_PENALTY = 1.0, 1e8
# The penalty function need not be bounded below, so steps stay this near the feasible set.
_LARGEST_VIOLATION = 0.5


class Descent:
    """One descent from ``sample``, inside the box ``lower <= x <= upper``.

    ``typical`` is the size of each variable when it is near zero. The descent ends when the merit falls by
    less than ``tolerance`` over several steps, even after a restart of the metric.
    """

    def __init__(self, sample: Sample, lower: Array, upper: Array, typical: Array, tolerance: float) -> None:
        self.sample = sample
        self.tolerance = tolerance
        self._lower, self._upper, self._typical = lower, upper, typical
        self._penalty = _FIRST_PENALTY
        self._recent: deque[float] = deque(maxlen=6 + len(sample.x) // 2)
        self._restart()

    @property
    def merit(self) -> float:
        return merit(self.sample.values, self.sample.kinds, self._penalty)

    def advance(self, oracle: Oracle) -> bool:
        """Take a step. Returns False once no further progress is to be had."""
        before = self.merit
        self._recent.append(before)
        if self._try_step(oracle) and not self._crawling():
            return True
        if self._merit_at_restart - self.merit <= 10 * self.tolerance:
            return False
        self._restart()
        return True

    def _crawling(self) -> bool:
        return len(self._recent) == self._recent.maxlen and self._recent[0] - self.merit <= self.tolerance

    def _scales(self) -> Array:
        return np.maximum(np.abs(self.sample.x), self._typical)

    def _restart(self) -> None:
        sample, scales = self.sample, self._scales()
        on_top = sample.values == sample.objective
        slope = np.linalg.norm(sample.gradients[on_top] * scales, axis=1).max()
        self._J = np.diag(scales * np.sqrt(_FIRST_MOVE / max(slope, self.tolerance)))
        self._recent.clear()
        self._merit_at_restart = self.merit

    def _solve(self, values: Array, gradients: Array, kinds: Array) -> Step | None:
        x = self.sample.x
        return solve_step(values, gradients, kinds, self._penalty, self._J, self._lower - x, self._upper - x)

    def _steered_step(self) -> Step | None:
        """The step, with the penalty raised until the step heads for the feasible set."""
        sample = self.sample
        constraints = sample.kinds == CONSTRAINT
        step = self._solve(sample.values, sample.gradients, sample.kinds)
        if step is None or step.multipliers[constraints].sum() < 0.9 * self._penalty:
            return step
        after = (sample.values + sample.gradients @ (self._J @ step.z))[constraints].max()
        if after > 0.5 * max(sample.constraint, 0.0) and self._penalty < _LARGEST_PENALTY:
            self._penalty *= 3.0
            self._recent.clear()
            self._merit_at_restart = np.inf
            return self._solve(sample.values, sample.gradients, sample.kinds)
        return step

    def _promise(self, sample: Sample, d: Array) -> float:
        """The fall in merit that the linearised pieces predict for the move d."""
        moved = sample.values + sample.gradients @ d
        return merit(sample.values, sample.kinds, self._penalty) - merit(moved, sample.kinds, self._penalty)

    def _probe(self, oracle: Oracle, d: Array) -> Sample | None:
        return oracle(np.clip(self.sample.x + d, self._lower, self._upper), self.sample)

    def _sufficient(self, trial: Sample | None, promise: float) -> bool:
        return (
            trial is not None
            and trial.inside
            and trial.constraint <= max(self.sample.constraint, _LARGEST_VIOLATION)
            and merit(trial.values, trial.kinds, self._penalty) < self.merit - _ARMIJO * promise
        )

    def _try_step(self, oracle: Oracle) -> bool:
        step = self._steered_step()
        if step is None or self._promise(self.sample, self._J @ step.z) <= 1e-3 * self.tolerance:
            return False
        found = self._search(oracle, step)
        if found is None:
            return False
        trial, z = found
        becomes = self.sample.continuations(trial)
        change = (step.multipliers * (becomes >= 0)) @ (trial.gradients[becomes] - self.sample.gradients)
        self._update_metric(z, change @ self._J)
        self.sample = trial
        return True

    def _longest(self, d: Array) -> float:
        """The largest multiple of d that keeps to the box and to the largest move."""
        x, moving = self.sample.x, d != 0
        room = np.where(d > 0, self._upper - x, self._lower - x)[moving] / d[moving]
        return min(max(room.min(), 1.0), _LARGEST_MOVE / np.abs(d / self._scales()).max())

    def _search(self, oracle: Oracle, step: Step) -> tuple[Sample, Array] | None:
        """A weak Wolfe point along the step, or failing that the last point with enough decrease."""
        d = self._J @ step.z
        promise, longest = self._promise(self.sample, d), self._longest(d)
        short, long, t = 0.0, np.inf, min(1.0, longest)
        found, refinements = None, 0
        for _ in range(_TRIALS):
            trial = self._probe(oracle, t * d)
            if trial is not None and self._sufficient(trial, t * promise):
                short, found = t, (trial, t * step.z)
                if t >= longest or self._promise(trial, min(t, 1.0) * d) < _WOLFE * min(t, 1.0) * promise:
                    break
            else:
                if t == 1.0 and trial is not None and (corrected := self._correct(oracle, trial, promise)):
                    return corrected
                long = t
            refinements += found is not None and long < np.inf
            if refinements > _REFINEMENTS or t * promise < 1e-3 * self.tolerance:
                break
            t = min(3 * t, longest) if long == np.inf else (short + long) / 2 if short else 0.3 * long
        return found

    def _correct(self, oracle: Oracle, trial: Sample, promise: float) -> tuple[Sample, Array] | None:
        """A second-order correction, for a full step that failed only because the kink is curved."""
        sample = self.sample
        d = trial.x - sample.x
        becomes = sample.continuations(trial)
        if (becomes < 0).all():
            return None
        values = np.where(becomes >= 0, trial.values[becomes] - sample.gradients @ d, sample.values)
        step = self._solve(values, sample.gradients, sample.kinds)
        if step is None:
            return None
        move = self._J @ step.z
        expected = merit(values + sample.gradients @ move, sample.kinds, self._penalty)
        if expected > self.merit - 0.1 * promise or np.abs(move / self._scales()).max() > _LARGEST_MOVE:
            return None
        corrected = self._probe(oracle, move)
        return (corrected, step.z) if corrected is not None and self._sufficient(corrected, promise) else None

    def _update_metric(self, s: Array, y: Array) -> None:
        """BFGS in product form, which stays definite. s and y are in the metric's own coordinates."""
        ss, sy = s @ s, s @ y
        if sy < _DAMPING * ss:
            share = (1 - _DAMPING) * ss / (ss - sy)
            y, sy = share * y + (1 - share) * s, _DAMPING * ss
        self._J = self._J + np.outer(self._J @ s, s / np.sqrt(ss * sy) - y / sy)
