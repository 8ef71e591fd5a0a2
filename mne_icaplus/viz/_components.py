"""Components, with the classifier's view of them."""

from __future__ import annotations

import textwrap
from typing import Any

import numpy as np
from mne.preprocessing import ICA

from ..artifacts import ComponentLabels, check_component, fitted_picks
from ..plugin import RawOrEpochs
from ._canvas import AFTER, finish, frequency_axis, literal, take_axes
from ._excerpts import decibels
from ._maps import Maps
from ._sources import Sources


def plot_component(
    ica: ICA,
    inst: RawOrEpochs,
    labels: ComponentLabels,
    component: int,
    *,
    axes: Any = None,
    show: bool = True,
) -> Any:
    """Draw a component's map, time course and spectrum, under its label and reason.

    The map fades to grey where no sensor is near. Without positions or 10-20 names,
    bars of its largest weights replace the map.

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
    panels = take_axes(axes, 3, (10, 2.6), width_ratios=[1, 3, 1.6])
    _draw_map(Maps(ica), index, panels[0])
    _draw_signals(Sources(ica, inst, [index]), index, *panels[1:])
    panels[0].set_title(f"{index}: {labels.labels[index]}", fontweight="bold")
    reason = literal(textwrap.fill(labels.reasons[index], 85))
    panels[1].set_title(reason, fontsize="small")
    return finish(panels[0], show)


def _draw_signals(sources: Sources, index: int, course: Any, spectrum: Any) -> None:
    times, (row,) = sources.course(index)
    course.plot(times, row, color=AFTER, lw=0.6)
    course.set(xlabel="Time (s)", ylabel="Deviations", xlim=times[[0, -1]])
    frequencies, power = sources.spectrum(index)
    spectrum.plot(frequencies, decibels(power), color=AFTER, lw=0.8)
    spectrum.set(ylabel="dB")
    frequency_axis(spectrum, frequencies)


def _draw_map(maps: Maps, index: int, ax: Any) -> None:
    from matplotlib.patches import Circle

    if maps.images is None:
        largest = maps.largest(index, 8)
        names = [literal(name) for name in largest]
        ax.barh(names[::-1], list(largest.values())[::-1], color=AFTER)
        ax.set(xticks=[0], xlabel="Weight")
        return
    head = ax.add_patch(Circle((0, 0), 1, fill=False, lw=1))
    image = ax.imshow(
        maps.colours(index), extent=(-1, 1, -1, 1), interpolation="bilinear"
    )
    image.set_clip_path(head)
    ax.plot([-0.14, 0, 0.14], [0.99, 1.14, 0.99], "k", lw=1)
    ax.plot(*np.transpose(maps.sensors), "k.", ms=1)
    ax.set(xlim=(-1.05, 1.05), ylim=(-1.05, 1.18))
    ax.set_axis_off()


def plot_scores(labels: ComponentLabels, *, axes: Any = None, show: bool = True) -> Any:
    """Draw every component's probability of each class, with a dot on its label.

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
    (ax,), names = take_axes(axes, 1, (9, 2.2)), list(labels.scores)
    image = ax.imshow(
        list(labels.scores.values()), "Oranges", vmin=0, vmax=1, aspect="auto"
    )
    flagged = labels.select(names)
    ax.plot(
        flagged,
        [names.index(labels.labels[index]) for index in flagged],
        "k.",
        label="Its label",
    )
    ax.legend(loc="lower right", fontsize="small", handletextpad=0, framealpha=0.6)
    ax.set(yticks=range(len(names)), yticklabels=names, xlabel="Component")
    ax.locator_params("x", integer=True)
    ax.figure.colorbar(image, ax=ax, label="Probability", pad=0.01)
    return finish(ax, show)
