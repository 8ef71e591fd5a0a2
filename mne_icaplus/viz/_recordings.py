"""A recording before and after cleaning."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..faults import Span
from ..plugin import RawOrEpochs
from ._canvas import AFTER, BEFORE, FAULT, finish, frequency_axis, literal, take_axes
from ._comparison import Comparison
from ._excerpts import WINDOW_SECONDS, decibels

_LINES = {"before": BEFORE, "after": AFTER}
_FAULT_SHADE = {"color": FAULT, "alpha": 0.12, "lw": 0}


def plot_before_after(
    before: RawOrEpochs,
    after: RawOrEpochs,
    *,
    start: float | None = None,
    duration: float = 10.0,
    n_channels: int = 8,
    axes: Any = None,
    show: bool = True,
) -> Any:
    """Draw cleaned channels over the originals, both high-passed at 1 Hz.

    Parameters
    ----------
    before, after : mne.io.Raw | mne.Epochs
        The recording and its cleaned copy. Epochs are drawn end to end.
    start : float | None
        In seconds. By default, where the data changed most.
    duration : float
        In seconds.
    n_channels : int
        How many to draw, spread from the most changed to the least.
    axes : matplotlib.axes.Axes | None
        Where to draw.
    show : bool
        Whether to show the figure.

    Returns
    -------
    fig : matplotlib.figure.Figure
        The figure.
    """
    comparison, (ax,) = Comparison(before, after), take_axes(axes, 1, (9, 4.5))
    draw_traces(comparison, ax, start, duration, n_channels)
    return finish(ax, show)


def draw_traces(
    comparison: Comparison,
    ax: Any,
    start: float | None = None,
    duration: float = WINDOW_SECONDS,
    n_channels: int = 8,
    faults: Iterable[Span] = (),
) -> None:
    """Draw :func:`plot_before_after` from a comparison that several plots can share."""
    names, signals, spacing = comparison.names, comparison.before, comparison.spacing
    places = np.linspace(0, 1, min(n_channels, len(names))) ** 2 * (len(names) - 1)
    drawn = comparison.ranking[np.maximum(places.astype(int), np.arange(len(places)))]
    if start is None:
        start = signals.busiest(comparison.change, duration)
    first, last = signals.window(start, duration)
    times, pair = (
        np.arange(first, last) / signals.sfreq,
        comparison.traces(first, last, drawn),
    )
    for data, (label, colour) in zip(pair, _LINES.items(), strict=True):
        traces = data.T / spacing - np.arange(len(drawn))
        ax.plot(times, traces, color=colour, lw=0.6)[0].set_label(label)
    shown = [names[index] for index in drawn]
    for span in (each for each in faults if each.start < last and each.stop > first):
        seconds = np.divide([span.start, span.stop], signals.sfreq)
        rows = [shown.index(name) for name in span.names if name in shown]
        for row in rows:
            ax.fill_between(seconds, -row - 0.5, -row + 0.5, **_FAULT_SHADE)
        if not span.names:
            ax.axvspan(*seconds, **_FAULT_SHADE)
    ax.set_yticks(-np.arange(len(drawn)), [literal(name) for name in shown])
    ax.set(xlabel="Time (s)", ylabel=f"{spacing:g} {comparison.unit} between channels")
    ax.set(ylim=(-len(drawn) - 0.2, 2.2), xlim=times[[0, -1]])
    ax.legend(loc="upper right", ncols=2)


def plot_spectra(
    before: RawOrEpochs, after: RawOrEpochs, *, axes: Any = None, show: bool = True
) -> Any:
    """Draw the mean spectrum of the channels, before and after cleaning.

    It is the mean over at most 64 windows of 4 s, spread evenly over the good data.

    Parameters
    ----------
    before, after : mne.io.Raw | mne.Epochs
        The recording and its cleaned copy.
    axes : matplotlib.axes.Axes | None
        Where to draw.
    show : bool
        Whether to show the figure.

    Returns
    -------
    fig : matplotlib.figure.Figure
        The figure.
    """
    comparison, (ax,) = Comparison(before, after), take_axes(axes, 1, (7, 3.5))
    draw_spectra(comparison, ax)
    return finish(ax, show)


def draw_spectra(comparison: Comparison, ax: Any) -> None:
    """Draw :func:`plot_spectra` from a comparison that several plots can share."""
    frequencies, pair = comparison.spectra()
    for power, (label, colour) in zip(decibels(pair), _LINES.items(), strict=True):
        ax.plot(frequencies, power, color=colour, lw=1, label=label)
    unit = f"({comparison.unit})" if "/" in comparison.unit else comparison.unit
    ax.set(ylabel=f"Power (dB re 1 {unit}²/Hz)")
    frequency_axis(ax, frequencies)
    ax.legend(loc="lower left")
