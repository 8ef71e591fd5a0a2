"""Separate the slow band by itself, where a glance is not lost among faster rhythms.

A fit above 1 Hz sees only the edges of a held gaze, and can spread it over several
components. So can a fit that has spent its few components on the mains.
"""

from __future__ import annotations

import warnings
from dataclasses import replace

import numpy as np

from ..._base import Array
from ...recording import View, excerpt, filter_by_gain, kurtosis, products, ratio
from ...solvers import solve, supported_components
from .._evidence import Evidence
from ._features import EXCERPT_SECONDS, FEWEST_CHANNELS, Measured, measure_sources
from ._maps import eye_fields, map_features
from ._models import AIMED

_GLANCE_HZ, _ROVING_HZ, _TOP_HZ = 0.5, 0.25, 6.0  # between sweat and alpha
_MOST_SOURCES = 18  # as many as the 10-20 system separates
_N_STRONGEST, _N_LIKEST = 6, 3  # the eyes have three dimensions, and seldom weak ones
_NULL = 1e-7  # of the strongest dimension's power
_SPARSE_KURTOSIS = 3  # blinks and spikes have more, and roving eyes less
_MISAIM = 0.15  # the share of a true map that the model of the eyes may miss


def _slow_band(view: View, low: float) -> Array:
    def gain(hertz: Array) -> Array:
        return hertz**2 / (hertz**2 + low**2) / (1 + (hertz / _TOP_HZ) ** 4)

    samples, stretches = excerpt(view.stretches, round(EXCERPT_SECONDS * view.sfreq))
    data = filter_by_gain(view.mains_free[:, samples], stretches, view.sfreq, gain)
    return data[:, :: max(1, int(view.sfreq / (3 * _TOP_HZ)))].astype(float)


def measure_slow(evidence: Evidence) -> list[Measured]:
    """Measure the slow sources that an ICA separates, and one that is aimed at."""
    view, data = evidence.view, _slow_band(evidence.view, _GLANCE_HZ)
    values, axes = np.linalg.eigh(products(data - data.mean(axis=1, keepdims=True)))
    count = min(_MOST_SOURCES, supported_components(data.shape[1]))
    axes = axes[:, values > _NULL * values[-1]][:, -count:]
    if min(count, axes.shape[1]) < 2:
        return []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the large sources settle long before the rest
        solution = solve(axes.T @ data, extended=False, tol=1e-3, max_iter=50)
    filters, maps = solution.unmixing @ axes.T, axes @ solution.mixing
    sizes = np.linalg.norm(maps, axis=0) * (filters @ data).std(axis=1)
    fits = np.nan_to_num(map_features(view.geometry, maps)["eye_fit"])
    kept = np.union1d(np.argsort(-sizes)[:_N_STRONGEST], np.argsort(-fits)[:_N_LIKEST])
    found = [measure_sources(evidence, filters[kept], maps[:, kept])]
    is_sparse = kurtosis(filters @ data) > _SPARSE_KURTOSIS
    without_sparse = np.eye(len(data)) - maps[:, is_sparse] @ filters[is_sparse]
    for rows in view.geometry.groups():
        is_cap = view.types[rows[0]] == "eeg" and len(rows) >= FEWEST_CHANNELS
        if is_cap and (aimed := _aimed(view, rows, without_sparse))[0].any():
            found.append(replace(measure_sources(evidence, *aimed), model=AIMED))
    return found


def _aimed(view: View, rows: Array, without_sparse: Array) -> tuple[Array, Array]:
    """Return the filter and the map of the strongest source near a sideways look's field.

    Roving eyes are as Gaussian as the brain, so no ICA separates them. This is Capon's
    beamformer ``(C + load I)⁻¹ a``, loaded as far as the field ``a`` is uncertain (Li,
    Stoica and Wang, 2003). It is blind to the sparse sources, among which are any spikes.
    """
    covariance = products(without_sparse @ _slow_band(view, _ROVING_HZ))
    centring = np.eye(len(rows)) - 1 / len(rows)
    values, axes = np.linalg.eigh(centring @ covariance[np.ix_(rows, rows)] @ centring)
    field = axes.T @ eye_fields(view.geometry, rows)[..., 0].mean(axis=0)
    field *= values > _NULL * values[-1]
    loads = values[-1] * np.logspace(-5, 0, 200)[:, None]
    missed = np.sum((field * ratio(loads, values + loads)) ** 2, axis=1)
    load = loads[abs(missed - _MISAIM * field @ field).argmin()]
    filters = np.zeros((1, len(covariance)))
    filters[0, rows] = centring @ axes @ ratio(field, values + load)
    filters = ratio(filters, np.sqrt(abs(filters @ covariance @ filters.T)))
    return filters @ without_sparse, covariance @ filters.T
