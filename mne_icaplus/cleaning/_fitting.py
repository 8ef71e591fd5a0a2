"""Choose the samples that ``clean`` fits on, and fit."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import mne
import numpy as np
from mne.preprocessing import ICA

from .._base import Array, warn
from ..plugin import highest_rank, note_high_pass, signal_rank
from ..recording import HIGH_PASS_HZ, Recording, with_named_positions
from ..solvers import (
    METHODS,
    check_sample_count,
    principal_axes,
    supported_components,
)

# Beyond so many samples for each weight of the unmixing matrix, more change little.
_SAMPLES_PER_WEIGHT, _ALWAYS_AFFORDABLE = 20, 50_000
_SAMPLES_PER_CYCLE = 3  # of the low-pass edge; 2 would only just hold the band
_GOLDEN = (5**0.5 - 1) / 2
_ROWS_AT_A_TIME = 8
# Artifacts are far from Gaussian, and have settled at this gradient. What follows it
# only turns nearly Gaussian components among themselves, for many times as long.
_ENOUGH = 4e-3
_STOPS_EARLY = ("picard_h2", "picard_h1", "picard_o")


def new_ica(
    method: str, n_components: Any, fit_params: Mapping[str, Any] | None, seed: Any
) -> ICA:
    """Return an unfitted ICA that gives the same result on every run."""
    seed = 0 if seed is None and method not in METHODS else seed
    params = dict(fit_params or {})
    if method in _STOPS_EARLY and params.get("smooth", True):
        params.setdefault("tol", _ENOUGH)
    with mne.utils.use_log_level("warning"):
        return ICA(n_components, method=method, fit_params=params, random_state=seed)


def most_samples(n_channels: int, n_components: Any) -> int:
    """Return the cap on the samples of a fit."""
    is_count = isinstance(n_components, (int, np.integer))
    size = min(int(n_components), n_channels) if is_count else n_channels
    return max(_ALWAYS_AFFORDABLE, _SAMPLES_PER_WEIGHT * size**2)


def fit_on(recording: Recording, ica: ICA, decim: int | None, notes: list[str]) -> None:
    """Fit on the good samples of the working copy, high-passed."""
    inst, good = recording.samples.inst, np.flatnonzero(recording.good)
    # With positions, MNE can draw the ICA's maps.
    info = with_named_positions(mne.pick_info(inst.info, recording.picks))
    band = (info["lowpass"] or recording.sfreq) / recording.sfreq
    count = min(
        most_samples(len(recording.picks), ica.n_components),
        max(_ALWAYS_AFFORDABLE, round(len(good) * _SAMPLES_PER_CYCLE * band)),
        -(-recording.full_timeline.good.sum() // (decim or 1)),
    )
    kept = _spread(good, count)
    check_sample_count(highest_rank(info), len(kept), ica.n_components)
    data = _gather(recording, kept)
    if ica.n_components is None:
        ica.n_components = _fewer_if_short(data, info, notes)

    copy = mne.io.RawArray(data, info, verbose="warning")
    note_high_pass(copy, HIGH_PASS_HZ)
    ica.fit(copy, picks=np.arange(len(data)))
    ica.current_fit = "epochs" if isinstance(inst, mne.BaseEpochs) else "raw"


def _gather(recording: Recording, kept: Array) -> Array:
    """Return those samples of the working copy, high-passed and in SI units."""
    out = np.empty((len(recording.picks), len(kept)))
    for first in range(0, len(out), _ROWS_AT_A_TIME):
        rows = slice(first, first + _ROWS_AT_A_TIME)
        values = recording.data[rows] * recording.units[rows, None]
        out[rows] = (
            recording.filtered(values, HIGH_PASS_HZ, None)
            if recording.has_drift
            else values
        )[:, kept]
    if not recording.has_drift:
        out += recording.offsets[:, None]
    return out


def _spread(times: Array, count: int) -> Array:
    """Choose evenly but not regularly: a fixed stride could fall in step with the mains.

    A sample's rank depends on its time alone, so the choice hardly changes when a few
    others are set aside, or the recording ends sooner.
    """
    if count >= len(times):
        return times
    return times[np.sort(np.argpartition(times * _GOLDEN % 1, count)[:count])]


def _fewer_if_short(data: Array, info: mne.Info, notes: list[str]) -> int | None:
    supported = max(2, supported_components(data.shape[1]))
    if supported >= len(data) or supported >= signal_rank(principal_axes(data), info):
        return None
    notes.append(
        f"{data.shape[1]} samples are too few for {len(data)} channels, so only "
        f"{supported} components are fitted: the square root of half the samples."
    )
    warn(notes[-1])
    return supported
