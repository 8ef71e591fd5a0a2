"""Plots. Each takes ``axes`` and ``show``, and returns its figure, as MNE's do."""

from ._canvas import AFTER, BEFORE, FAULT, ROUND_HERTZ
from ._comparison import Comparison, aligned, sensor_types
from ._components import plot_component, plot_scores
from ._excerpts import Signals, decibels, envelope
from ._fits import plot_convergence, plot_stability, plot_whitening
from ._maps import KINDS, Maps
from ._recordings import draw_spectra, draw_traces, plot_before_after, plot_spectra
from ._sources import Sources
from ._trials import (
    Average,
    averages,
    binned,
    conditions_of,
    trial_window,
    whole_trials,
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
