"""Text, lines and axes as inline SVG, a hundred times quicker than a Matplotlib figure."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from html import escape

from .._base import Array

WIDTH = 850
GRID = "#e2e2e2"


def picture(parts: Iterable[str], height: float, label: str, width: int = WIDTH) -> str:
    """Return a whole picture, which scales with the page."""
    return (
        f'<svg viewBox="0 0 {width} {height:.0f}" font-size="11" fill="#555" role="img" '
        f'aria-label="{escape(label)}">{"".join(parts)}</svg>'
    )


def text(
    words: str, x: float, y: float, anchor: str = "start", fill: str = "#555"
) -> str:
    """Return words, which stay text whatever they hold."""
    place = f'x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}"'
    return f'<text {place} fill="{fill}">{escape(words)}</text>'


def _points(x: Sequence[float] | Array, y: Sequence[float] | Array) -> str:
    return " ".join(f"{a:.1f},{b:.1f}" for a, b in zip(x, y, strict=True))


def line(x: Sequence[float] | Array, y: Sequence[float] | Array, colour: str) -> str:
    """Return a line through some points."""
    style = f'fill="none" stroke="{colour}" stroke-width=".8" stroke-linejoin="bevel"'
    return f'<polyline points="{_points(x, y)}" {style}/>'


def band(x: Array, low: Array, high: Array, colour: str) -> str:
    """Return the faint area between two lines."""
    points = _points([*x, *x[::-1]], [*low, *high[::-1]])
    return f'<polygon points="{points}" fill="{colour}" opacity=".2"/>'


def box(x: float, y: float, width: float, height: float, colour: str) -> str:
    """Return a filled rectangle."""
    size = f'width="{width:.1f}" height="{height:.1f}"'
    return f'<rect x="{x:.1f}" y="{y:.1f}" {size} fill="{colour}"/>'


def round_values(span: tuple[float, float], most: int) -> list[float]:
    """Return the values at which an axis has its ticks."""
    from matplotlib.ticker import MaxNLocator

    ticks = MaxNLocator(most, steps=[1, 2, 5, 10]).tick_values(*span)
    return [round(float(each), 9) for each in ticks if span[0] <= each <= span[1]]


def tick(label: str, x: float, top: float, bottom: float) -> str:
    """Return an upright grid line, with its label under it."""
    return line([x, x], [top, bottom], GRID) + text(label, x, bottom + 13, "middle")
