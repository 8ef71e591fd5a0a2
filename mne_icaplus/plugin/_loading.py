"""Gather the samples of a fit, with one copy and only after decimation."""

from __future__ import annotations

from copy import deepcopy
from typing import Any

import mne
import numpy as np
from mne.preprocessing import ICA
from mne.preprocessing import ica as mne_ica

from .._base import Array, check_count, require_memory
from ..solvers import check_channel_count, check_sample_count
from ._fit import fit_samples
from ._prewhitening import highest_rank
from ._timeline import RawOrEpochs, read_samples, require_finite, timeline_of

_BUFFER_BYTES = 3e7


def fit_raw(
    _stock: Any,
    ica: ICA,
    raw: mne.io.BaseRaw,
    picks: Array,
    start: float | None,
    stop: float | None,
    decim: int | None,
    reject: dict[str, float] | None,
    flat: dict[str, float] | None,
    tstep: float,
    reject_by_annotation: bool,
    *_: Any,
) -> ICA:
    """Stand in for ``ICA._fit_raw``."""
    first, last = mne_ica._check_start_stop(raw, start, stop)
    # As Raw.get_data has it, a negative sample is before the start, not from the end.
    kept = np.arange(max(first, 0), min(last, raw.n_times))
    if reject_by_annotation:
        kept = kept[timeline_of(raw).good[kept]]
    data = _load(ica, raw, picks, kept[:: _stride(decim)])
    ica.reject_ = reject
    if reject is not None or flat is not None:
        data, ica.drop_inds_ = mne_ica._reject_data_segments(
            data, reject, flat, decim, ica.info, tstep
        )
        check_sample_count(highest_rank(ica.info), data.shape[1], ica.n_components)
    fit_samples(ica, data, "raw")
    return ica


def fit_epochs(
    _stock: Any,
    ica: ICA,
    epochs: mne.BaseEpochs,
    picks: Array,
    decim: int | None,
    *_: Any,
) -> ICA:
    """Stand in for ``ICA._fit_epochs``."""
    grid = np.arange(len(timeline_of(epochs).good)).reshape(len(epochs), -1)
    data = _load(ica, epochs, picks, grid[:, :: _stride(decim)].ravel())
    ica.reject_ = deepcopy(epochs.reject)
    fit_samples(ica, data, "epochs")
    return ica


def _stride(decim: int | None) -> int:
    if decim is not None:
        check_count("decim", decim)
    return decim or 1


def _load(ica: ICA, inst: RawOrEpochs, picks: Array, kept: Array) -> Array:
    check_channel_count(len(picks))
    check_sample_count(highest_rank(ica.info), len(kept), ica.n_components)
    size = ica.n_components if (ica.n_components or 0) > 1 else len(picks)
    require_memory(
        (8 * len(picks) + 4 * size + 16) * len(kept) + _BUFFER_BYTES,
        f"ICA of {len(picks)} channels and {len(kept)} samples",
        "Fit on fewer samples with decim, or ask for fewer n_components.",
    )
    data = read_samples(inst, picks, kept)
    require_finite(inst, picks, data, kept)
    return data
