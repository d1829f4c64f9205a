"""The size of the impulse response over time, with its peak and the Kreiss norm."""

import math
from collections.abc import Sequence
from typing import Any

import control as ct
import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.lines import Line2D

from control_kreiss.norms._transient_response import TransientResponse
from control_kreiss.plotting._figure import blank_figure, control_plot, given_axes, legend_names

# Marks the axes that a later call may add to.
_TAG = "control_kreiss transient"
# Peaks further apart than this factor go on a logarithmic axis, where the lower one is still seen.
_LOG_SPREAD = 100


def draw_transients(
    responses: Sequence[TransientResponse], ax: Any, label: Any, style: dict[str, Any]
) -> ct.ControlPlot:
    """Overlay the responses on one Axes."""
    names = legend_names(label, [response.sysname for response in responses])
    axes = _default_axes() if ax is None else given_axes(ax, 1)[0]
    named = label is not None or len(responses) > 1 or axes.has_data()
    lines = []
    for response, name in zip(responses, names, strict=True):
        lines += _draw(axes, response, f"{name}: " if named else "", normalize_kwargs(style, Line2D))
    discrete = all(response.dt for response in responses)
    axes.set(xlabel="Time [s]", ylabel="Norm of the pulse response" if discrete else r"$\|C e^{At} B\|$")
    axes.grid(alpha=0.3)
    _set_range(axes, [each.magnitude[each.magnitude < math.inf].max(initial=0) for each in responses])
    axes.legend()
    return control_plot([axes], [lines])


def _default_axes() -> Axes:
    if plt.get_fignums() and [each.get_label() for each in plt.gcf().axes] == [_TAG]:
        return plt.gcf().axes[0]
    return blank_figure().add_subplot(label=_TAG)


def _draw(axes: Axes, response: TransientResponse, prefix: str, style: dict[str, Any]) -> list[Line2D]:
    style = {"drawstyle": "steps-post" if response.dt else "default", **style}
    lines = axes.plot(response.time, response.magnitude, label=f"{prefix}peak {response.peak:.4g}", **style)
    color = lines[0].get_color()
    if math.isfinite(response.peak) and response.time[0] <= response.peak_time <= response.time[-1]:
        lines += axes.plot(response.peak_time, response.peak, "o", color=color, clip_on=False)
    if math.isfinite(response.kreiss):
        text = f"{prefix}Kreiss norm {response.kreiss:.4g}"
        lines.append(axes.axhline(response.kreiss, color=color, linestyle="--", linewidth=1, label=text))
    return lines


def _set_range(axes: Axes, heights: list[float]) -> None:
    axes.margins(x=0)
    if 0 < _LOG_SPREAD * min(heights) < max(heights):
        axes.set_yscale("log")
        axes.set_ylim(min(heights) / _LOG_SPREAD, 3 * max(heights))
    elif axes.get_yscale() == "linear":
        axes.set_ylim(0, 1.08 * axes.dataLim.ymax or 1)
