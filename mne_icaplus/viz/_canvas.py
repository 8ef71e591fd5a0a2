"""Make or take the axes of a plot, and show it."""

from __future__ import annotations

from typing import Any

import numpy as np

BEFORE, AFTER = "#d55e00", "#0b3c5d"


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


def literal(text: str) -> str:
    """Keep Matplotlib from reading a name such as ``POL $A1`` as mathematics."""
    return text.replace("$", r"\$")
