"""The report's small pictures of the components and of the conditions' averages."""

from __future__ import annotations

import base64
import io
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .. import viz
from .._base import Array
from ..plugin import RawOrEpochs
from . import _svg as svg
from ._words import title_of

_HEIGHT, _TOP, _BOTTOM = 140, 18, 122
_COURSE, _SPECTRUM = (170, 590), (635, 830)
_MAPS_IN_A_ROW, _MAP_HEIGHT = 10, 108
_AVERAGES_IN_A_ROW = 3


@dataclass(frozen=True)
class _Axes:
    """Where a range of values lies in a picture."""

    sides: tuple[float, float]
    along: tuple[float, float]
    up: tuple[float, float]

    def x(self, values: float | Array) -> Array:
        return np.asarray(np.interp(values, self.along, self.sides))

    def y(self, values: float | Array) -> Array:
        return np.asarray(np.interp(values, self.up, (_BOTTOM, _TOP)))

    def grid(self, ticks: Mapping[str, float]) -> list[str]:
        return [
            *(svg.tick(s, float(self.x(at)), _TOP, _BOTTOM) for s, at in ticks.items()),
            *(
                svg.text(
                    f"{value:g}", self.sides[0] - 5, float(self.y(value)) + 4, "end"
                )
                for value in svg.round_values(self.up, 4)
            ),
        ]

    def seconds(self) -> list[str]:
        return self.grid({f"{at:g} s": at for at in svg.round_values(self.along, 5)})


def sketch(
    maps: viz.Maps, sources: viz.Sources, index: int, cleaned: RawOrEpochs
) -> str:
    """Draw a component's map, its course with the part subtracted, and its spectrum."""
    times, rows = sources.course(index, cleaned)
    rows = viz.envelope(rows, _COURSE[1] - _COURSE[0])
    axes = _Axes(_COURSE, (times[0], times[-1]), (rows.min(), rows.max()))
    x = np.linspace(*_COURSE, rows.shape[1])
    parts = [
        _bars(maps, index) if maps.images is None else _head(maps, index, 65, 76, 58),
        svg.text("Time course, in deviations", _COURSE[0], 10),
        svg.text("The part subtracted", _COURSE[1], 10, "end", viz.BEFORE),
        *axes.seconds(),
        svg.line(x, axes.y(rows[0]), viz.AFTER),
        svg.line(x, axes.y(rows[1]), viz.BEFORE),
        *_spectrum(*sources.spectrum(index)),
    ]
    return svg.picture(parts, _HEIGHT, f"Component {index}")


def _spectrum(frequencies: Array, power: Array) -> list[str]:
    if len(frequencies) < 2:
        return []
    octaves, levels = np.log2(frequencies), viz.decibels(power)
    axes = _Axes(_SPECTRUM, (octaves[0], octaves[-1]), (levels.min(), levels.max()))
    shown = [f for f in viz.ROUND_HERTZ if frequencies[0] <= f <= frequencies[-1]]
    return [
        svg.text("Spectrum, in dB against Hz", _SPECTRUM[0], 10),
        *axes.grid({str(hertz): np.log2(hertz) for hertz in shown}),
        svg.line(axes.x(octaves), axes.y(levels), viz.AFTER),
    ]


def all_maps(maps: viz.Maps, shares: Array, chosen: Mapping[int, str]) -> str:
    """Draw every map, with its share of the variance and what it was removed as."""
    step, parts = svg.WIDTH / _MAPS_IN_A_ROW, []
    for index, share in enumerate(shares):
        row, column = divmod(index, _MAPS_IN_A_ROW)
        x, y = (column + 0.5) * step, row * _MAP_HEIGHT
        parts.append(svg.text(f"{index}: {share:.1%}", x, y + 12, "middle"))
        parts.append(_head(maps, index, x, y + 53, 32, with_sensors=False))
        if index in chosen:
            parts.append(
                svg.text(title_of(chosen[index]), x, y + 98, "middle", viz.BEFORE)
            )
    return svg.picture(parts, (row + 1) * _MAP_HEIGHT, "Every component's map")


def _head(
    maps: viz.Maps,
    index: int,
    x: float,
    y: float,
    radius: int,
    with_sensors: bool = True,
) -> str:
    from matplotlib.image import imsave

    stream = io.BytesIO()
    imsave(stream, maps.colours(index).clip(0, 1), format="png")
    image = f"data:image/png;base64,{base64.b64encode(stream.getvalue()).decode()}"
    dots = "".join(f"M{a:.3f} {-b:.3f}h.001" for a, b in maps.sensors if with_sensors)
    return (
        f'<g transform="translate({x} {y}) scale({radius})" fill="none" stroke="#444" '
        f'stroke-width=".02"><image href="{image}" x="-1" y="-1" width="2" height="2" '
        'style="clip-path: circle(50%) fill-box"/><circle r="1"/>'
        f'<path d="M-.14 -.99L0 -1.14L.14 -.99{dots}" stroke-linecap="round"/></g>'
    )


def _bars(maps: viz.Maps, index: int) -> str:
    parts = []
    for place, (name, weight) in enumerate(maps.largest(index, 8).items()):
        y, colour = 8 + 16 * place, "#c8463e" if weight > 0 else "#3480b9"
        parts.append(svg.text(name, 80, y + 9, "end"))
        parts.append(svg.box(85, y, 50 * abs(weight), 10, colour))
    return "".join(parts)


def averages(times: Array, found: list[viz.Average]) -> str:
    """Draw each condition before and after, with its standard error, on one scale."""
    reach = np.array(
        [[each.mean - each.error, each.mean + each.error] for each in found]
    )
    step, rows = svg.WIDTH / _AVERAGES_IN_A_ROW, []
    for first in range(0, len(found), _AVERAGES_IN_A_ROW):
        parts = []
        for column, each in enumerate(found[first : first + _AVERAGES_IN_A_ROW]):
            sides = (column * step + 40, (column + 1) * step - 16)
            axes = _Axes(sides, (times[0], times[-1]), (reach.min(), reach.max()))
            parts.append(svg.text(f"{each.name}: {each.n_trials} trials", sides[0], 10))
            parts += axes.seconds()
            x, colours = axes.x(times), (viz.BEFORE, viz.AFTER)
            for mean, error, colour in zip(each.mean, each.error, colours, strict=True):
                parts.append(
                    svg.band(x, axes.y(mean - error), axes.y(mean + error), colour)
                )
                parts.append(svg.line(x, axes.y(mean), colour))
        rows.append(svg.picture(parts, _HEIGHT + 8, "Averages before and after"))
    return "".join(rows)
