"""Make or take the axes of a plot, and show it."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._base import Array

BEFORE, AFTER, FAULT = "#d55e00", "#0b3c5d", "#b3261e"
ROUND_HERTZ = (1, 2, 5, 10, 20, 50, 100, 200)


def take_axes(
    axes: Any, count: int, size: tuple[float, float], **grid: Any
) -> list[Any]:
    """Return the user's axes, or those of a new figure with one row."""
    if axes is None:
        import matplotlib.pyplot as plt

        axes = plt.subplots(1, count, figsize=size, layout="constrained", **grid)[1]
    listed = list(np.ravel(axes))
    if len(listed) != count:
        raise ValueError(f"This plot needs {count} axes, but was given {len(listed)}.")
    return listed


def finish(ax: Any, show: bool) -> Any:
    """Return the figure, shown if that is asked for."""
    if show:
        import matplotlib.pyplot as plt

        if plt.get_backend().lower() != "agg":
            plt.show()
    return ax.figure


def frequency_axis(ax: Any, frequencies: Array) -> None:
    """Space the frequencies by octaves, so that alpha has room at any sampling rate."""
    ax.set(xlabel="Frequency (Hz)")
    if len(frequencies) > 1:
        ax.set_xscale("log")
        ax.set_xticks(ROUND_HERTZ, map(str, ROUND_HERTZ))
        ax.set_xticks([], minor=True)
        ax.set_xlim(frequencies[[0, -1]])


def literal(text: str) -> str:
    """Keep Matplotlib from reading a name such as ``POL $A1`` as mathematics."""
    return text.replace("$", r"\$")
