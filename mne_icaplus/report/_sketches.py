"""A component as inline SVG, a hundred times quicker than a Matplotlib figure."""

from __future__ import annotations

import base64
import io
from collections.abc import Sequence
from html import escape

import numpy as np

from .. import viz
from .._base import Array
from ..plugin import Recording

_HEIGHT, _TOP, _BOTTOM = 140, 18, 122
_HEAD_X, _HEAD_Y, _HEAD_RADIUS = 65, 76, 58
_COURSE, _SPECTRUM = (170, 590), (635, 830)


def sketch(maps: viz.Maps, sources: viz.Sources, index: int, cleaned: Recording) -> str:
    """Draw a component's map, its course with the part subtracted, and its spectrum."""
    times, rows = sources.course(index, cleaned)
    rows = viz.envelope(rows, _COURSE[1] - _COURSE[0])
    frequencies, power = sources.spectrum(index)
    return "".join(
        [
            f'<svg viewBox="0 0 850 {_HEIGHT}" font-size="11" fill="#555" role="img">',
            _bars(maps, index) if maps.images is None else _head(maps, index),
            _text("Time course, in deviations", _COURSE[0], 10),
            _text("The part subtracted", _COURSE[1], 10, "end", viz.BEFORE),
            _lines(_COURSE, np.linspace(times[0], times[-1], rows.shape[1]), rows, "s"),
            _text("Spectrum, in dB", _SPECTRUM[0], 10),
            _lines(_SPECTRUM, frequencies, viz.decibels(power)[None], "Hz"),
            "</svg>",
        ]
    )


def _text(
    words: str, x: float, y: float, anchor: str = "start", fill: str = "#555"
) -> str:
    place = f'x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}"'
    return f'<text {place} fill="{fill}">{escape(words)}</text>'


def _path(x: Sequence[float] | Array, y: Sequence[float] | Array, colour: str) -> str:
    points = " ".join(f"{a:.1f},{b:.1f}" for a, b in zip(x, y, strict=True))
    style = f'fill="none" stroke="{colour}" stroke-width=".8" stroke-linejoin="bevel"'
    return f'<polyline points="{points}" {style}/>'


def _round_values(span: tuple[float, float], most: int) -> list[float]:
    from matplotlib.ticker import MaxNLocator

    ticks = MaxNLocator(most, steps=[1, 2, 5, 10]).tick_values(*span)
    return [float(each) for each in ticks if span[0] <= each <= span[1]]


def _lines(sides: tuple[int, int], x: Array, rows: Array, unit: str) -> str:
    if len(x) < 2:
        return ""
    along, up, ends = (x[0], x[-1]), (rows.min(), rows.max()), (_BOTTOM, _TOP)
    parts = []
    for value in _round_values(along, 5):
        at = float(np.interp(value, along, sides))
        parts.append(_path([at, at], ends, "#e2e2e2"))
        parts.append(_text(f"{value:g} {unit}", at, _BOTTOM + 13, "middle"))
    for value in _round_values(up, 4):
        at = float(np.interp(value, up, ends))
        parts.append(_text(f"{value:g}", sides[0] - 5, at + 4, "end"))
    for row, colour in zip(rows, (viz.AFTER, viz.BEFORE), strict=False):
        parts.append(
            _path(np.interp(x, along, sides), np.interp(row, up, ends), colour)
        )
    return "".join(parts)


def _head(maps: viz.Maps, index: int) -> str:
    from matplotlib.image import imsave

    assert maps.images is not None
    stream = io.BytesIO()
    imsave(stream, maps.images[index], vmin=-1, vmax=1, cmap="RdBu_r", format="png")
    picture = f"data:image/png;base64,{base64.b64encode(stream.getvalue()).decode()}"
    dots = "".join(f"M{x:.3f} {-y:.3f}h.001" for x, y in maps.sensors)
    return (
        f'<g transform="translate({_HEAD_X} {_HEAD_Y}) scale({_HEAD_RADIUS})" fill="none" '
        f'stroke="#444" stroke-width=".02"><clipPath id="head-{index}"><circle r="1"/>'
        f'</clipPath><image href="{picture}" x="-1" y="-1" width="2" height="2" '
        f'clip-path="url(#head-{index})"/><circle r="1"/>'
        f'<path d="M-.14 -.99L0 -1.14L.14 -.99{dots}" stroke-linecap="round"/></g>'
    )


def _bars(maps: viz.Maps, index: int) -> str:
    parts = []
    for place, (name, weight) in enumerate(maps.largest(index, 8).items()):
        y, colour = 8 + 16 * place, "#c8463e" if weight > 0 else "#3480b9"
        size = f'width="{50 * abs(weight):.0f}" height="10"'
        parts.append(_text(name, 80, y + 9, "end"))
        parts.append(f'<rect x="85" y="{y}" {size} fill="{colour}"/>')
    return "".join(parts)
