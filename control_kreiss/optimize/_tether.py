"""A descent that pays for distance, at a price that falls by stages to nothing.

Many minima lie at infinity. A free descent rushes there in the first direction that helps, and is then caught
in a valley too narrow and curved to follow. Adding  price · log(distance)  to the objective stops the growth
where doubling the distance no longer lowers the objective by about that price, so the other directions settle
first. Each stage starts from the last one's point and metric.
"""

from dataclasses import replace

import numpy as np

from control_kreiss.optimize._minimax import Descent
from control_kreiss.optimize._sample import OBJECTIVE, Array, Oracle, Sample

_PRICES = (0.1, 0.03, 0.01, 1e-3, 1e-4, 0.0)
# A stage is over when progress is below this share of its price.
_STAGE_TOLERANCE = 0.1
# No price is above this share of what is left to gain.
_PRICE_SHARE = 0.02
# With no price left, a descent that goes this much further again is on its way to infinity. It has at most
# the last price left to gain, which is not worth the larger numbers.
_RUNAWAY = np.log(4)
# Distance counts from about this many times the variables' typical sizes.
_REACH = 3.0


class TetheredDescent:
    """A ``Descent`` that is drawn towards ``anchor``, at a first price of at most ``price``.

    The objective never falls below ``floor``.
    """

    def __init__(
        self,
        sample: Sample,
        lower: Array,
        upper: Array,
        typical: Array,
        tolerance: float,
        *,
        anchor: Array,
        price: float,
        floor: float,
    ) -> None:
        self._floor = floor
        self._prices = self._affordable([each for each in _PRICES if each <= price], sample)
        self._anchor, self._reach, self._tolerance = anchor, _REACH * typical, tolerance
        self._furthest = np.inf
        self._descent = Descent(
            self._charged(sample, self._prices[0]), lower, upper, typical, self._stage_tolerance()
        )

    @property
    def sample(self) -> Sample:
        return self._charged(self._descent.sample, -self._prices[0])

    @property
    def penalty(self) -> float:
        """What the constraints' violation adds to the merit."""
        return self._descent.merit - self._descent.sample.objective

    def advance(self, oracle: Oracle) -> bool:
        """Take a step. Returns False once no further progress is to be had."""
        price = self._prices[0]

        def charged(x: Array, near: Sample) -> Sample | None:
            sample = oracle(x, near)
            return sample and self._charged(sample, price)

        if self._descent.advance(charged, patient=price == 0):
            return self._log_distance(self._descent.sample.x)[0] < self._furthest
        if price == 0:
            return False
        sample = self.sample
        self._prices = self._affordable(self._prices[1:], sample)
        if self._prices[0] == 0:
            self._furthest = self._log_distance(sample.x)[0] + _RUNAWAY
        self.retarget(sample)
        return True

    def retarget(self, sample: Sample) -> None:
        """Go on from another sample of the same point."""
        self._descent.retarget(self._charged(sample, self._prices[0]), self._stage_tolerance())

    def _affordable(self, prices: list[float], sample: Sample) -> list[float]:
        """A price near all that is left to gain would only push the objective up."""
        return [price for price in prices if price <= _PRICE_SHARE * max(sample.objective - self._floor, 0)]

    def _stage_tolerance(self) -> float:
        return max(_STAGE_TOLERANCE * self._prices[0], self._tolerance)

    def _log_distance(self, x: Array) -> tuple[float, Array]:
        """½ log(1 + ‖z‖²) for the scaled distance z from the anchor, and its gradient."""
        z = (x - self._anchor) / self._reach
        return float(np.log1p(z @ z)) / 2, z / self._reach / (1 + z @ z)

    def _charged(self, sample: Sample, price: float) -> Sample:
        if price == 0:
            return sample
        (value, gradient), share = self._log_distance(sample.x), price * (sample.kinds == OBJECTIVE)
        return replace(
            sample,
            values=sample.values + share * value,
            gradients=sample.gradients + np.outer(share, gradient),
        )
