"""A goal's response and its limit, as data that is ready to draw."""

from dataclasses import dataclass

from control_kreiss.lti._system import Array


@dataclass(frozen=True, eq=False)
class Curve:
    """Points of one response. ``label`` is empty unless a panel needs a legend."""

    x: Array
    y: Array
    label: str = ""


@dataclass(frozen=True, eq=False)
class Panel:
    """One goal: a curve for each model, and what the goal forbids.

    Everything above the curve ``ceiling`` is forbidden. A pole map has ``allowed`` instead, a closed polygon
    outside which everything is forbidden; its curves are drawn as crosses, and set the range of the axes.
    """

    title: str
    xlabel: str
    ylabel: str
    curves: tuple[Curve, ...]
    ceiling: Curve | None = None
    allowed: Curve | None = None
    logx: bool = False
    logy: bool = False
