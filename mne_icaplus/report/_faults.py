"""The report's section on the bad channels and the bad stretches."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from .. import viz
from ..artifacts import html_table
from ..faults import CORRECTED, REASONS, Faults
from ..plugin import RawOrEpochs, timeline_of
from . import _svg as svg

_SIDES, _ROW_HEIGHT = (110, 830), 14
_ALL, _CORRECTED = "All channels", "Corrected bursts"


def faults_section(faults: Faults, inst: RawOrEpochs, is_repaired: bool) -> str:
    """Return a chart of where and when each fault lies, and a table of the reasons."""
    timeline = timeline_of(inst)
    length = len(timeline.good) / timeline.sfreq
    times: dict[str, list[tuple[float, float]]] = defaultdict(list)
    durations: dict[tuple[str, str], list[float]] = defaultdict(list)
    for span in faults.spans(inst):
        start, stop = span.start / timeline.sfreq, span.stop / timeline.sfreq
        shared = _CORRECTED if span.description == CORRECTED else _ALL
        for name in span.names or (shared,):
            times[name].append((start, stop))
            durations[name, span.description].append(stop - start)
    times |= {name: [(0, length)] for name in faults.channels}
    rows = [(name, "Throughout", reason) for name, reason in faults.channels.items()]
    rows += [("The reference", "Throughout", faults.reference)] * bool(faults.reference)
    rows += [
        (
            name,
            f"{sum(each):.1f} s in {len(each)} stretch{'es' * (len(each) > 1)}",
            REASONS.get(description, f"marked {description}"),
        )
        for (name, description), each in sorted(
            durations.items(), key=lambda d: -sum(d[1])
        )
    ]
    fate = (
        "and then repaired as far as could be; the summary says how"
        if is_repaired
        else "but they are still in the cleaned files, unmarked. To interpolate and mark "
        "them, clean with <code>--repair</code>"
    )
    bursts = " Bursts were found after the cleaning, and dealt with as the table says."
    bursts *= any(span.is_burst for span in faults.spans(inst))
    order = [name for name in (_ALL, _CORRECTED, *inst.ch_names) if name in times]
    return (
        f"<p>These faults were kept out of the cleaning, {fate}.{bursts}</p>"
        + _chart({name: times[name] for name in order}, length)
        + html_table([("Where", "When", "Reason"), *rows])
    )


def _chart(times: dict[str, list[tuple[float, float]]], length: float) -> str:
    if not times:
        return ""
    bottom = len(times) * _ROW_HEIGHT + 2
    parts = [
        svg.tick(f"{at:g} s", float(np.interp(at, (0, length), _SIDES)), 0, bottom)
        for at in svg.round_values((0, length), 8)
    ]
    for row, (name, spans) in enumerate(times.items()):
        top = row * _ROW_HEIGHT + 2
        parts.append(svg.text(name, _SIDES[0] - 6, top + 10, "end"))
        for left, right in np.interp(spans, (0, length), _SIDES):
            parts.append(
                svg.box(left, top, max(right - left, 1), _ROW_HEIGHT - 3, viz.FAULT)
            )
    return svg.picture(parts, bottom + 20, "When each channel is bad")
