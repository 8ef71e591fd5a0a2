"""The Matplotlib plots of recordings, components and fits."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from mne.preprocessing import ICA

from .._base import Array, check_choice
from ..artifacts import OTHER, ComponentLabels, check_component, fitted_picks
from ..faults import Span
from ..plugin import RawOrEpochs
from ..reproducibility import MIN_STABILITY, Reproducibility
from ..solvers import Convergence
from ._components import Sources, Topographies
from ._signals import WINDOW_SECONDS, Comparison, decibels

BEFORE, AFTER, FAULT = "#d55e00", "#0b3c5d", "#b3261e"
FREQUENCY_TICKS = (1, 2, 5, 10, 20, 50, 100, 200)

CLASS_TITLES = {
    "eog": "Eyes",
    "ecg": "Heart",
    "line_noise": "Line noise",
    "muscle": "Muscle",
    "ch_noise": "Channel noise",
}


def label_title(label: str) -> str:
    """Return the title under which plots and pages show a component's label."""
    return "Not an artifact" if label == OTHER else CLASS_TITLES.get(label, label)


def _get_axes(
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


def _show(ax: Any, show: bool) -> Any:
    """Return the figure, and show it on request."""
    if show:
        import matplotlib.pyplot as plt

        if plt.get_backend().lower() != "agg":
            plt.show()
    return ax.figure


def _frequency_axis(ax: Any, frequencies: Array) -> None:
    """Use a logarithmic axis, so that alpha is easy to see at any sampling rate."""
    ax.set(xlabel="Frequency (Hz)")
    if len(frequencies) > 1:
        ax.set_xscale("log")
        ax.set_xticks(FREQUENCY_TICKS, map(str, FREQUENCY_TICKS))
        ax.set_xticks([], minor=True)
        ax.set_xlim(frequencies[[0, -1]])


def _escape(text: str) -> str:
    """Keep Matplotlib from reading a name such as ``POL $A1`` as mathtext."""
    return text.replace("$", r"\$")


_LINES = {"Before cleaning": BEFORE, "After cleaning": AFTER}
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
    comparison, (ax,) = Comparison(before, after), _get_axes(axes, 1, (9, 4.5))
    draw_traces(comparison, ax, start, duration, n_channels)
    return _show(ax, show)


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
    ranks = np.linspace(0, 1, min(n_channels, len(names))) ** 2 * (len(names) - 1)
    drawn = comparison.ranking[np.maximum(ranks.astype(int), np.arange(len(ranks)))]
    if start is None:
        start = signals.largest_window(comparison.change, duration)
    first, last = signals.window(start, duration)
    times = np.arange(first, last) / signals.sfreq
    pair = comparison.traces(first, last, drawn)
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
    ax.set_yticks(-np.arange(len(drawn)), [_escape(name) for name in shown])
    ax.set(xlabel="Time (s)", ylabel=f"{spacing:g} {comparison.unit} between traces")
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
    comparison, (ax,) = Comparison(before, after), _get_axes(axes, 1, (7, 3.5))
    draw_spectra(comparison, ax)
    return _show(ax, show)


def draw_spectra(comparison: Comparison, ax: Any) -> None:
    """Draw :func:`plot_spectra` from a comparison that several plots can share."""
    frequencies, pair = comparison.spectra()
    for power, (label, colour) in zip(decibels(pair), _LINES.items(), strict=True):
        ax.plot(frequencies, power, color=colour, lw=1, label=label)
    unit = f"({comparison.unit})" if "/" in comparison.unit else comparison.unit
    ax.set(ylabel=f"Power (dB re 1 {unit}²/Hz)")
    _frequency_axis(ax, frequencies)
    ax.legend(loc="lower left")


def plot_component(
    ica: ICA,
    inst: RawOrEpochs,
    labels: ComponentLabels,
    component: int,
    *,
    axes: Any = None,
    show: bool = True,
) -> Any:
    """Draw a component's topography, time course and spectrum, with label and reason.

    The topography fades to grey where no sensor is near. Without sensor positions or
    10-20 names, a bar chart of the largest channel weights replaces it.

    Parameters
    ----------
    ica : mne.preprocessing.ICA
        A fitted ICA.
    inst : mne.io.Raw | mne.Epochs
        The recording.
    labels : ComponentLabels
        From :func:`mne_icaplus.classify_components`.
    component : int
        Which to draw.
    axes : list of 3 matplotlib.axes.Axes | None
        Where to draw.
    show : bool
        Whether to show the figure.

    Returns
    -------
    fig : matplotlib.figure.Figure
        The figure.
    """
    fitted_picks(ica, inst)
    index = check_component(component, ica.n_components_)
    panels = _get_axes(axes, 3, (10, 2.6), width_ratios=[1, 3, 1.6])
    _draw_topography(Topographies(ica), index, panels[0])
    _draw_signals(Sources(ica, inst, [index]), index, *panels[1:])
    title = f"Component {index}\n{label_title(labels.labels[index])}"
    panels[0].set_title(title, fontweight="bold")
    reason = _escape(textwrap.fill(labels.reasons[index], 85))
    panels[1].set_title(reason, fontsize="small")
    return _show(panels[0], show)


def _draw_signals(
    sources: Sources, index: int, time_course: Any, spectrum: Any
) -> None:
    times, (row,) = sources.time_course(index)
    time_course.plot(times, row, color=AFTER, lw=0.6)
    time_course.set(xlabel="Time (s)", ylabel="Amplitude (SD)", xlim=times[[0, -1]])
    frequencies, power = sources.spectrum(index)
    spectrum.plot(frequencies, decibels(power), color=AFTER, lw=0.8)
    spectrum.set(ylabel="Power (dB)")
    _frequency_axis(spectrum, frequencies)


def _draw_topography(topographies: Topographies, index: int, ax: Any) -> None:
    from matplotlib.patches import Circle

    if topographies.images is None:
        largest = topographies.largest(index, 8)
        names = [_escape(name) for name in largest]
        ax.barh(names[::-1], list(largest.values())[::-1], color=AFTER)
        ax.set(xticks=[0], xlabel="Channel weight")
        return
    head = ax.add_patch(Circle((0, 0), 1, fill=False, lw=1))
    image = ax.imshow(
        topographies.colours(index), extent=(-1, 1, -1, 1), interpolation="bilinear"
    )
    image.set_clip_path(head)
    ax.plot([-0.14, 0, 0.14], [0.99, 1.14, 0.99], "k", lw=1)
    ax.plot(*np.transpose(topographies.sensors), "k.", ms=1)
    ax.set(xlim=(-1.05, 1.05), ylim=(-1.05, 1.18))
    ax.set_axis_off()


def plot_scores(labels: ComponentLabels, *, axes: Any = None, show: bool = True) -> Any:
    """Draw every component's score for each class, with a dot on its label.

    Parameters
    ----------
    labels : ComponentLabels
        From :func:`mne_icaplus.classify_components`.
    axes : matplotlib.axes.Axes | None
        Where to draw.
    show : bool
        Whether to show the figure.

    Returns
    -------
    fig : matplotlib.figure.Figure
        The figure.
    """
    (ax,), names = _get_axes(axes, 1, (9, 2.2)), list(labels.scores)
    image = ax.imshow(
        list(labels.scores.values()), "Oranges", vmin=0, vmax=1, aspect="auto"
    )
    artifacts = labels.select(names)
    ax.plot(
        artifacts,
        [names.index(labels.labels[index]) for index in artifacts],
        "k.",
        label="Assigned class",
    )
    ax.legend(loc="lower right", fontsize="small", handletextpad=0, framealpha=0.6)
    ax.set_yticks(range(len(names)), map(label_title, names))
    ax.set(xlabel="Component")
    ax.locator_params("x", integer=True)
    ax.figure.colorbar(image, ax=ax, label="Score (probability)", pad=0.01)
    return _show(ax, show)


def plot_convergence(
    convergence: Convergence | Mapping[str, Convergence],
    *,
    against: str = "time",
    axes: Any = None,
    show: bool = True,
) -> Any:
    """Draw the gradient norm during one fit or several.

    Parameters
    ----------
    convergence : Convergence | dict of str to Convergence
        ``ica.convergence_`` or ``solution.convergence``; a dict gives a legend.
    against : "time" | "iteration"
        The horizontal axis.
    axes : matplotlib.axes.Axes | None
        Where to draw.
    show : bool
        Whether to show the figure.

    Returns
    -------
    fig : matplotlib.figure.Figure
        The figure.
    """
    check_choice("against", against, ("time", "iteration"))
    (ax,) = _get_axes(axes, 1, (6, 3.5))
    fits = convergence if isinstance(convergence, Mapping) else {"": convergence}
    for name, fit in fits.items():
        gradients = fit.history["gradient_norm"].clip(1e-17)
        ax.semilogy(fit.history[against], gradients, lw=1.2, label=_escape(name))
    ax.set(
        xlabel="Time (s)" if against == "time" else "Iteration", ylabel="Gradient norm"
    )
    if isinstance(convergence, Mapping):
        ax.legend(fontsize="small")
    return _show(ax, show)


def plot_whitening(
    result: Reproducibility, *, axes: Any = None, show: bool = True
) -> Any:
    """Draw ``W_zca W_pca⁻¹`` at each gradient level, as in Ablin et al.'s figure 4.

    Parameters
    ----------
    result : Reproducibility
        From :func:`mne_icaplus.check_reproducibility`.
    axes : list of matplotlib.axes.Axes | None
        One for each entry of ``result.whitening``.
    show : bool
        Whether to show the figure.

    Returns
    -------
    fig : matplotlib.figure.Figure
        The figure.
    """
    count = len(result.whitening)
    panels = _get_axes(axes, count, (2.5 * count + 1, 3.1))
    for ax, level in zip(panels, result.whitening, strict=True):
        image = ax.imshow(
            abs(level.matrix).clip(1e-7), "magma_r", "log", vmin=1e-6, vmax=1
        )
        name = "Start" if np.isinf(level.tol) else f"Gradient {level.tol:.0e}"
        matching = f"{level.n_matching} of {len(level.matrix)} components match"
        ax.set_title(
            f"{name}\nMD index {level.md_index:.2g}\n{matching}", fontsize="medium"
        )
        ax.set(xticks=[], yticks=[])
    ax.figure.colorbar(image, ax=panels, shrink=0.8)
    return _show(ax, show)


def plot_stability(
    result: Reproducibility, *, axes: Any = None, show: bool = True
) -> Any:
    """Draw each component's stability between runs.

    Parameters
    ----------
    result : Reproducibility
        From :func:`mne_icaplus.check_reproducibility`.
    axes : matplotlib.axes.Axes | None
        Where to draw.
    show : bool
        Whether to show the figure.

    Returns
    -------
    fig : matplotlib.figure.Figure
        The figure.
    """
    (ax,), stability = _get_axes(axes, 1, (8, 2.8)), result.stability
    ax.bar(
        range(len(stability)),
        stability,
        color=np.where(stability < MIN_STABILITY, BEFORE, AFTER),
    )
    ax.axhline(MIN_STABILITY, color="black", lw=0.8, ls="--")
    ax.set(xlabel="Component", ylabel="Stability (r²)", ylim=(0, 1))
    ax.locator_params("x", integer=True)
    return _show(ax, show)
