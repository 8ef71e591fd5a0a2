"""Plots. Each takes ``axes`` and ``show``, and returns its figure, as MNE's do."""

from ._components import SENSOR_TYPES, Sources, Topographies
from ._plots import (
    AFTER,
    BEFORE,
    CLASS_TITLES,
    FAULT,
    FREQUENCY_TICKS,
    draw_spectra,
    draw_traces,
    label_title,
    plot_before_after,
    plot_component,
    plot_convergence,
    plot_scores,
    plot_spectra,
    plot_stability,
    plot_whitening,
)
from ._signals import (
    Average,
    Comparison,
    Signals,
    aligned,
    averages,
    conditions_of,
    decibels,
    envelope,
    sensor_types,
    trial_samples,
    trial_window,
)

__all__ = [
    "plot_before_after",
    "plot_component",
    "plot_convergence",
    "plot_scores",
    "plot_spectra",
    "plot_stability",
    "plot_whitening",
]
