"""The report's small plots as inline SVG, a hundred times faster than Matplotlib."""

from __future__ import annotations

import base64
import io
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from html import escape

import numpy as np

from .. import viz
from .._base import Array
from ..plugin import RawOrEpochs

# In pixels: the size of a row of plots, and the top and bottom of its axes.
WIDTH, _HEIGHT = 850, 140
_TOP, _BOTTOM = 18, 122


def picture(parts: Iterable[str], height: float, label: str, width: int = WIDTH) -> str:
    """Return a whole picture, which scales with the page."""
    return (
        f'<svg viewBox="0 0 {width} {height:.0f}" font-size="11" fill="#555" role="img" '
        f'aria-label="{escape(label)}">{"".join(parts)}</svg>'
    )


def text(
    words: str, x: float, y: float, anchor: str = "start", fill: str = "#555"
) -> str:
    """Return an escaped text element."""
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
    return line([x, x], [top, bottom], "#e2e2e2") + text(
        label, x, bottom + 13, "middle"
    )


@dataclass(frozen=True)
class _Axes:
    """The transform from data limits to pixels."""

    sides: tuple[float, float]
    xlim: tuple[float, float]
    ylim: tuple[float, float]

    def x(self, values: float | Array) -> Array:
        return np.asarray(np.interp(values, self.xlim, self.sides))

    def y(self, values: float | Array) -> Array:
        return np.asarray(np.interp(values, self.ylim, (_BOTTOM, _TOP)))

    def grid(self, ticks: Mapping[str, float]) -> list[str]:
        return [
            *(tick(s, float(self.x(at)), _TOP, _BOTTOM) for s, at in ticks.items()),
            *(
                text(f"{value:g}", self.sides[0] - 5, float(self.y(value)) + 4, "end")
                for value in round_values(self.ylim, 4)
            ),
        ]

    def seconds(self) -> list[str]:
        return self.grid({f"{at:g} s": at for at in round_values(self.xlim, 5)})


def component(
    topographies: viz.Topographies,
    sources: viz.Sources,
    index: int,
    cleaned: RawOrEpochs,
) -> str:
    """Draw a component's topography, time course with the part removed, and spectrum."""
    times, rows = sources.time_course(index, cleaned)
    left, right = 170, 590
    rows = viz.envelope(rows, right - left)
    axes = _Axes((left, right), (times[0], times[-1]), (rows.min(), rows.max()))
    x = np.linspace(left, right, rows.shape[1])
    parts = [
        _bars(topographies, index)
        if topographies.images is None
        else _topography(topographies, index, 65, 76, 58),
        text("Time course (standard deviations)", left, 10),
        text("part removed", right, 10, "end", viz.BEFORE),
        *axes.seconds(),
        line(x, axes.y(rows[0]), viz.AFTER),
        line(x, axes.y(rows[1]), viz.BEFORE),
        *_spectrum(*sources.spectrum(index)),
    ]
    return picture(parts, _HEIGHT, f"Component {index}")


def _spectrum(frequencies: Array, power: Array) -> list[str]:
    if len(frequencies) < 2:
        return []
    octaves, levels = np.log2(frequencies), viz.decibels(power)
    axes = _Axes((635, 830), (octaves[0], octaves[-1]), (levels.min(), levels.max()))
    shown = [f for f in viz.FREQUENCY_TICKS if frequencies[0] <= f <= frequencies[-1]]
    return [
        text("Spectrum (dB) by frequency (Hz)", 635, 10),
        *axes.grid({str(hertz): np.log2(hertz) for hertz in shown}),
        line(axes.x(octaves), axes.y(levels), viz.AFTER),
    ]


def topography_grid(
    topographies: viz.Topographies, shares: Array, titles: Mapping[int, str]
) -> str:
    """Draw every topography, with its explained variance and any title."""
    n_columns, row_height, parts = 10, 108, []
    for index, share in enumerate(shares):
        row, column = divmod(index, n_columns)
        x, y = (column + 0.5) * WIDTH / n_columns, row * row_height
        parts.append(text(f"{index}: {share:.1%}", x, y + 12, "middle"))
        parts.append(
            _topography(topographies, index, x, y + 53, 32, with_sensors=False)
        )
        if index in titles:
            parts.append(text(titles[index], x, y + 98, "middle", viz.BEFORE))
    return picture(parts, (row + 1) * row_height, "The topography of each component")


def _topography(
    topographies: viz.Topographies,
    index: int,
    x: float,
    y: float,
    radius: int,
    with_sensors: bool = True,
) -> str:
    from matplotlib.image import imsave

    stream = io.BytesIO()
    imsave(stream, topographies.colours(index).clip(0, 1), format="png")
    image = f"data:image/png;base64,{base64.b64encode(stream.getvalue()).decode()}"
    dots = "".join(
        f"M{a:.3f} {-b:.3f}h.001" for a, b in topographies.sensors if with_sensors
    )
    return (
        f'<g transform="translate({x} {y}) scale({radius})" fill="none" stroke="#444" '
        f'stroke-width=".02"><image href="{image}" x="-1" y="-1" width="2" height="2" '
        'style="clip-path: circle(50%) fill-box"/><circle r="1"/>'
        f'<path d="M-.14 -.99L0 -1.14L.14 -.99{dots}" stroke-linecap="round"/></g>'
    )


def _bars(topographies: viz.Topographies, index: int) -> str:
    parts = []
    for place, (name, weight) in enumerate(topographies.largest(index, 8).items()):
        y, colour = 8 + 16 * place, "#c8463e" if weight > 0 else "#3480b9"
        parts.append(text(name, 80, y + 9, "end"))
        parts.append(box(85, y, 50 * abs(weight), 10, colour))
    return "".join(parts)


def averages(times: Array, found: list[viz.Average]) -> str:
    """Draw each condition before and after, with its standard error, on one scale."""
    bounds = np.array(
        [[each.mean - each.error, each.mean + each.error] for each in found]
    )
    n_columns, rows = 3, []
    step = WIDTH / n_columns
    for first in range(0, len(found), n_columns):
        parts = []
        for column, each in enumerate(found[first : first + n_columns]):
            sides = (column * step + 40, (column + 1) * step - 16)
            axes = _Axes(sides, (times[0], times[-1]), (bounds.min(), bounds.max()))
            parts.append(text(f"{each.name}: {each.n_trials} trials", sides[0], 10))
            parts += axes.seconds()
            x, colours = axes.x(times), (viz.BEFORE, viz.AFTER)
            for mean, error, colour in zip(each.mean, each.error, colours, strict=True):
                parts.append(
                    band(x, axes.y(mean - error), axes.y(mean + error), colour)
                )
                parts.append(line(x, axes.y(mean), colour))
        rows.append(picture(parts, _HEIGHT + 8, "Averages before and after"))
    return "".join(rows)


def fault_chart(times: dict[str, list[tuple[float, float]]], length: float) -> str:
    """Draw a row for each name, with its bad segments as (start, stop) in seconds."""
    if not times:
        return ""
    sides, row_height = (110, 830), 14
    bottom = len(times) * row_height + 2
    parts = [
        tick(f"{at:g} s", float(np.interp(at, (0, length), sides)), 0, bottom)
        for at in round_values((0, length), 8)
    ]
    for row, (name, spans) in enumerate(times.items()):
        top = row * row_height + 2
        parts.append(text(name, sides[0] - 6, top + 10, "end"))
        for left, right in np.interp(spans, (0, length), sides):
            parts.append(
                box(left, top, max(right - left, 1), row_height - 3, viz.FAULT)
            )
    return picture(parts, bottom + 20, "When each channel is bad")
