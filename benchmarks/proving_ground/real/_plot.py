"""One real case: what each method left of the beats and blinks, and the worst seconds."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._trial import Recording
from ._catalogue import Loaded
from ._signals import band, cuts, spread, with_room

_SECONDS, _MOST_CHANNELS = 12, 20


def _average(ax: Axes, loaded: Loaded, kind: str, rows: np.ndarray) -> None:
    scorer, held = loaded.scorer, loaded.scorer.locked[kind]
    reach = 3 * held.reach
    samples = with_room(held.samples, reach, rows.shape[1])
    windows = cuts(band(rows, scorer.sfreq, held.hertz) / held.scale, samples, reach)
    times = np.arange(-reach, reach + 1) / scorer.sfreq
    ax.plot(times, windows.mean(axis=0).T, linewidth=0.5)
    ax.set_xlabel(f"{kind}: {scorer.left(kind, rows):.2f} left")


def _traces(ax: Axes, loaded: Loaded, after: np.ndarray, middle: float) -> None:
    scorer = loaded.scorer
    start = max(0, round((middle - _SECONDS / 2) * scorer.sfreq))
    span = slice(start, start + round(_SECONDS * scorer.sfreq))
    times = (np.arange(after.shape[1]) / scorer.sfreq)[span]
    shown = np.arange(len(after))[:: -(-len(after) // _MOST_CHANNELS)]
    gaps = np.ones((len(after), 1))
    for own in scorer.types:
        gaps[own] = 8 * np.median(spread(scorer.given[own, span]))
    offsets = np.median(scorer.given[:, span], axis=1, keepdims=True)
    for rows, colour in ((scorer.given, "C3"), (after, "k")):
        stacked = ((rows[:, span] - offsets) / gaps)[shown].T - np.arange(len(shown))
        ax.plot(times, stacked, colour, linewidth=0.5)
    for events, mark in ((loaded.judged.beats, "C0|"), (loaded.judged.blinks, "C2v")):
        ax.plot(events, np.full(len(events), 1.5), mark)
    names = [loaded.inst.ch_names[pick] for pick in scorer.picks[shown]]
    ax.set_yticks(-np.arange(len(shown)), names, fontsize=7)
    ax.set(xlim=times[[0, -1]], ylim=(-len(shown) - 1, 2), xlabel="time (s)")


def plot(loaded: Loaded, outputs: Mapping[str, Recording], path: Path) -> None:
    """Draw the locked averages after each method, and traces before and after ours."""
    scorer = loaded.scorer
    rows = {"input": scorer.given}
    rows |= {name: scorer.rows_of(inst) for name, inst in outputs.items()}
    figure = Figure((16, 7 + 2.2 * len(scorer.locked)), layout="constrained")
    top, bottom = figure.subfigures(
        2, height_ratios=(2.2 * len(scorer.locked) + 0.1, 7)
    )
    if scorer.locked:
        grid = top.subplots(len(scorer.locked), len(rows), sharey="row", squeeze=False)
        for kind, axes in zip(scorer.locked, grid, strict=True):
            for ax, (name, held) in zip(axes, rows.items(), strict=True):
                _average(ax, loaded, kind, held)
                ax.set_title(name)
            axes[0].set_ylabel("average, in deviations")
    loudness, blinks = scorer.loudness(rows["ours"]), loaded.judged.blinks
    left, right = bottom.subplots(1, 2)
    middle = len(loudness) / 2
    _traces(
        left, loaded, rows["ours"], blinks[len(blinks) // 2] if len(blinks) else middle
    )
    left.set_title("Input (red) and ours (black), under the judged beats and blinks")
    _traces(right, loaded, rows["ours"], loudness.argmax() + 0.5)
    right.set_title(f"Our loudest second: {loudness.max():.3g} times the input")
    figure.suptitle(
        f"{loaded.case.name}; plain: {', '.join(loaded.plain) or 'nothing'}"
    )
    figure.savefig(path, dpi=90)
