"""A proof that f = φ(x) ‖G‖ stays below a level, from a few vertical lines, for wide channels.

Let H(x) be the supremum of ‖G‖ on the line through x. By Hadamard's three-lines (or three-circles) theorem log H
is convex, so between two lines log f is at most log φ plus the chord of log H. The strip with the highest such
bound is cut where that bound peaks, until none exceeds the level. A line costs one eigenvalue problem of order 2n.
"""

import heapq
import math
from dataclasses import dataclass, field

import numpy as np

from control_kreiss.norms._kreiss_search import Search
from control_kreiss.norms._line import LineBound, bound_by_level_set, raised
from control_kreiss.norms._plane import Plane

# A line's own tolerance, as a share of the room between f and the level.
_LINE_SHARE = 0.2
# Lines before giving up: this many over n³, which takes about a minute, within the limits below.
_MAX_WORK = 6e9
_MIN_LINES, _MAX_LINES = 60, 3000
# A cut stays this share of the strip away from its sides, in log x.
_MIN_CUT = 0.02


@dataclass(frozen=True, order=True)
class _Strip:
    """The region between two lines, ordered so that a heap gives the highest bound first."""

    negated_bound: float
    peak: float
    left: LineBound = field(compare=False)
    right: LineBound = field(compare=False)


def bound_by_lines(search: Search, low: float, high: float) -> float:
    """Return a bound on f for low ≤ x ≤ high: the level, unless the budget runs out.

    The caller has proved f ≤ level at x = high, which stands in for the last line.
    """
    plane = search.plane
    omega = 0.0 if search.best.s is None else search.best.s.imag
    lines = [_line(search, low, [omega])]
    if search.best.s is not None and low < search.best.s.real < high:
        lines.append(_line(search, search.best.s.real, [omega]))
    last = search.level / float(plane.weight(np.array(high)))
    lines.append(LineBound(0.0, complex(high, lines[-1].s.imag), last))
    strips = [_strip(plane, left, right) for left, right in zip(lines, lines[1:], strict=False)]
    heapq.heapify(strips)
    for _ in range(int(np.clip(_MAX_WORK / len(plane.resolvent.poles) ** 3, _MIN_LINES, _MAX_LINES))):
        strip = strips[0]
        # The last line is at the level itself, so allow for the rounding in its logarithm.
        if strip.peak == high and strip.right.upper == last:
            heapq.heapreplace(strips, _Strip(0.0, 0.0, strip.left, strip.right))
            continue
        if not search.level < -strip.negated_bound < math.inf:
            break
        line = _line(search, _cut(strip), [strip.left.s.imag, strip.right.s.imag])
        heapq.heapreplace(strips, _strip(plane, strip.left, line))
        heapq.heappush(strips, _strip(plane, line, strip.right))
    return max(-strips[0].negated_bound, search.level)


def _line(search: Search, x: float, frequencies: list[float]) -> LineBound:
    """Bound H(x), the more loosely the further f is below the level there."""
    plane, weight = search.plane, float(search.plane.weight(np.array(x)))
    line = raised(plane, LineBound(0.0, complex(x)), x + 1j * np.unique(frequencies))
    if line.lower == 0:
        return line
    for _ in range(2):  # a higher peak on the line leaves less room than was thought
        search.offer(np.array([line.s]), np.array([weight * line.lower]))
        room = max(1 - weight * line.lower / search.level, search.tolerance)
        line = bound_by_level_set(plane, line, _LINE_SHARE * room)
        if weight * line.upper <= search.level * (1 - room / 4):
            break
    return line


def _strip(plane: Plane, left: LineBound, right: LineBound) -> _Strip:
    a, b = left.s.real, right.s.real
    if math.isinf(left.upper) or math.isinf(right.upper):
        return _Strip(-math.inf, a, left, right)
    fall = math.log(left.upper / right.upper) / (b - a)
    # Where (log φ)′ equals the chord's fall.
    if plane.discrete:
        peak = -math.log1p(-1 / fall) if fall > 1 else math.inf
    else:
        peak = 1 / fall if fall > 0 else math.inf
    peak = min(max(peak, a), b)
    return _Strip(
        -float(plane.weight(np.array(peak))) * left.upper * math.exp(fall * (a - peak)), peak, left, right
    )


def _cut(strip: _Strip) -> float:
    a, b = strip.left.s.real, strip.right.s.real
    if a == 0:
        return min(strip.peak, b / 2)
    margin = (b / a) ** _MIN_CUT
    return min(max(strip.peak, a * margin), b / margin)
