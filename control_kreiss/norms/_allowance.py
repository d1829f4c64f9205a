"""What rounding may add to a supremum that was proved for the decomposed system, and take from its value."""

import numpy as np

from control_kreiss.lti._rounding import refined_gain, response_errors
from control_kreiss.lti._system import EPS, Array
from control_kreiss.norms._plane import Plane

# The errors are measured at a few points and along one direction, so they are multiplied by this.
_SAFETY = 4.0
# The highest points of a scan at which they are measured, besides the summits.
MAX_PROBES = 16
# A relative error below this is the rounding that every computed number has, and is left in the value.
_NEGLIGIBLE = 1e-12
# The share of the tolerance that the search may use. The rest is for rounding.
SEARCH_SHARE = 0.7


def allowance(plane: Plane, s: Array, values: Array, weights: Array, lower: float) -> float:
    """Return how far rounding may lift weight · ‖G‖ above `lower`, given its computed values at the probes s."""
    errors = _SAFETY * weights * response_errors(plane.resolvent, plane.points(s))
    if plane.discrete:  # z itself is rounded, which moves it by eps
        errors += EPS * values / plane.pole_distance(s)
    # A probe far below the top may be less accurate; half its distance is left for its neighbours.
    return float(np.max(errors - np.maximum(lower - values, 0) / 2, initial=0))


def attained_gain(plane: Plane, point: complex, u: Array, v: Array) -> float:
    """Return a value that abs(uᴴ G v) reaches at the point, whatever the error of the decomposition."""
    value, error = refined_gain(plane.resolvent, point, u, v)
    return value if error <= _NEGLIGIBLE * value else max(value - _SAFETY * error, 0.0)
