"""Figures, labels and return values, by python-control's conventions."""

from collections.abc import Sequence
from typing import Any

import control as ct
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes


def given_axes(ax: Any, count: int) -> list[Axes]:
    """The user's ``ax``, which is an Axes or an array of ``count`` of them, as a flat list."""
    axes = list(np.array(ax, dtype=object).flat)
    if not all(isinstance(each, Axes) for each in axes):
        raise TypeError(f"ax must be a matplotlib Axes or an array of them, not {type(ax).__name__}")
    if len(axes) != count:
        raise ValueError(f"ax must hold {count} Axes, but holds {len(axes)}")
    return axes


def blank_figure(size: tuple[float, float] | None = None) -> Any:
    """The current figure if it is still empty, as after ``plt.figure()``; otherwise a new one."""
    if plt.get_fignums() and not plt.gcf().axes:
        return plt.gcf()
    return plt.figure(figsize=size, layout="constrained")


def legend_names(label: Any, defaults: Sequence[str]) -> list[str]:
    """One name for each system."""
    if label is None:
        return list(defaults)
    names = [label] if isinstance(label, str) else label
    if not (isinstance(names, Sequence | np.ndarray) and all(isinstance(name, str) for name in names)):
        raise TypeError(f"label must be a string or a list of strings, not {label!r}")
    if len(names) != len(defaults):
        raise ValueError(
            f"label must hold {len(defaults)} names, one for each system, but holds {len(names)}"
        )
    return list(names)


def control_plot(axes: Sequence[Axes], lines: Sequence[list[Any]], ncols: int = 1) -> ct.ControlPlot:
    """The axes as a grid with a list of lines for each. Cells past the last one hold None and no lines."""
    shape = -(-len(axes) // ncols), ncols
    grid, drawn, legends = (np.empty(shape, dtype=object) for _ in range(3))
    for index, cell in enumerate(np.ndindex(shape)):
        drawn[cell] = []
        if index < len(axes):
            grid[cell], drawn[cell], legends[cell] = axes[index], lines[index], axes[index].get_legend()
    return ct.ControlPlot(drawn, grid, axes[0].figure, legends if len(axes) > 1 else legends[0, 0])
