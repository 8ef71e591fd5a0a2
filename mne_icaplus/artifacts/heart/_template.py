"""The mean heartbeat on every channel, and its return to each beat's place."""

from __future__ import annotations

import numpy as np
from scipy import signal, sparse

from ..._base import Array
from ...recording import (
    Recording,
    Segments,
    band_pass,
    excerpt,
    gram_matrix,
    safe_divide,
    segment_of,
    smooth,
    whitening_matrices,
)
from .._beamformer import lcmv, loaded
from .._chance import above_chance

_CYCLE_SECONDS = (0.3, 1.1)  # however slow the heart, its waves last no longer
_BEFORE, _AFTER = 0.4, 0.7  # of a cycle: from the P wave to the end of the T wave
# The bands of a beat, the clearest first, and how far each reaches from the peak.
_BANDS_HZ = ((12, 25), (25, None), (5, 12), (None, 5))
_REACH_SECONDS = (0.2, 0.1, np.inf, np.inf)
_QRS_SECONDS = 0.1  # to each side of the peak; so little holds little EEG
AXES = 3  # the heart is one distant dipole
_MISMATCH = 0.2  # the slow waves' maps are not quite the QRS's
_ROUGH = 0.02  # of the mean power: no weaker direction of the background is trusted
_FAINTEST = 1e-3  # of the first map's size: less is rounding
_TAPS = np.arange(-2, 4)  # Lanczos's, which place a beat between two samples
_RIDGE = (
    0.03  # a steady rhythm cannot tell the end of one beat from the next one's start
)
_BACKGROUND_SECONDS = 60  # enough for a covariance


def placement(
    times: Array, before: int, length: int, segments: Segments, n_samples: int
) -> sparse.coo_matrix:
    """Return ``(n_samples, length)``: it puts a shape at every beat, within its segment."""
    whole, lags = np.floor(times).astype(int), np.arange(length)
    away = _TAPS - (times - whole)[:, None]
    taps = np.sinc(away) * np.sinc(away / 3)
    bounds = np.array([(each.start, each.stop - 1) for each in segments])
    own = bounds[segment_of(times.round(), segments).clip(0)][:, None, None]
    wanted = whole[:, None, None] + _TAPS[:, None] + lags - before
    samples = wanted.clip(own[..., 0], own[..., 1])
    weights = (taps / taps.sum(axis=1, keepdims=True))[..., None] * (samples == wanted)
    where = samples.ravel(), np.broadcast_to(lags, wanted.shape).ravel()
    return sparse.coo_matrix((weights.astype("f4").ravel(), where), (n_samples, length))


def mean_beat(
    recording: Recording, data: Array, times: Array
) -> tuple[Array, int, list[Array]]:
    """Regress the channels on the beats, which sorts out those that overlap.

    Returns each band of the mean beat, ``(n_bands, n_channels, n_lags)``, the number of
    lags before the peak, and the covariance of the data in each band. Outside the QRS, the
    mean has only what stands above chance.
    """
    cycle = recording.sfreq * np.clip(
        np.median(np.diff(times)) / recording.sfreq, *_CYCLE_SECONDS
    )
    before, length = round(_BEFORE * cycle), round((_BEFORE + _AFTER) * cycle) + 1
    design = placement(times, before, length, recording.segments, data.shape[1])
    rows = design.row.reshape(len(times), -1)
    # A loud moment says little of the heart.
    power = np.einsum("ij,ij->j", data, data)[rows].mean(axis=1, keepdims=True)
    weights = recording.good[rows] / np.maximum(power / (np.median(power) + 1e-30), 1)
    # With every other beat inverted, the heart cancels and the noise remains.
    learner, doubter = (
        sparse.csr_matrix(
            (design.data * each.ravel(), (design.col, design.row)),
            design.shape[::-1],
            "f4",
        )
        for each in (weights, weights * np.resize([1, -1], (len(times), 1)))
    )
    overlap = (learner @ design.tocsr()).toarray().astype(float)
    ridge = _RIDGE * overlap.diagonal().max() + 1e-30
    inverse = (1 + _RIDGE) * np.linalg.inv(overlap + ridge * np.eye(length))
    mean, chance = (
        np.vstack([(each @ data[at : at + 16].T).T for at in range(0, len(data), 16)])
        @ inverse.T
        for each in (learner, doubter)
    )
    kept, stretches = excerpt(
        recording.good_segments, round(_BACKGROUND_SECONDS * recording.sfreq)
    )
    seconds, taper = (
        (np.arange(length) - before) / recording.sfreq,
        signal.windows.tukey(length, 0.2),
    )
    bands, rests, backgrounds, maps = [], [], [], np.empty((len(data), 0))
    for edges, reach in zip(_BANDS_HZ, _REACH_SECONDS, strict=True):
        window = taper * (3 - 3 * abs(seconds) / reach).clip(0, 1)
        own, noise = (
            _band(each, [slice(0, length)], recording.sfreq, *edges) * window
            for each in (mean, chance)
        )
        band = _band(data[:, kept], stretches, recording.sfreq, *edges)
        power = smooth(np.einsum("ij,ij->j", band, band), stretches, recording.sfreq)
        calm = safe_divide(np.median(power), np.maximum(power, np.median(power)))
        backgrounds.append(gram_matrix(band, calm / len(kept)))
        # The maps that the QRS shows clearly also carry the slow waves, which alone
        # would be lost in the EEG.
        reader = lcmv(maps, loaded(backgrounds[-1], _MISMATCH))
        courses, doubt = reader @ own, reader @ noise
        gains = 1 - safe_divide(np.sum(doubt**2, axis=1), np.sum(courses**2, axis=1))
        rest = above_chance(
            loaded(backgrounds[-1], _ROUGH), own - maps @ courses, noise - maps @ doubt
        )
        bands.append(maps * np.sqrt(gains.clip(0)) @ courses + rest)
        rests.append(own - bands[-1])
        maps = factors(np.sum(bands, axis=0), AXES)[0][:, : AXES * np.any(bands)]
    # Within the span of the data, so that the reference and the rank hold.
    whitener, colourer = whitening_matrices(np.sum(backgrounds[:-1], axis=0))
    near = (3 - 3 * abs(seconds) / _QRS_SECONDS).clip(0, 1)
    bands[0] += colourer @ whitener @ np.sum(rests[:-1], axis=0) * near
    return np.array(bands), before, backgrounds


def factors(template: Array, most: int) -> tuple[Array, Array]:
    """Return the leading maps of a template, of length 1, and their shapes."""
    left, sizes, right = np.linalg.svd(template, full_matrices=False)
    count = max(1, min(most, int(np.sum(sizes > _FAINTEST * sizes[0]))))
    return left[:, :count], sizes[:count, None] * right[:count]


def _band(
    data: Array,
    stretches: Segments,
    sfreq: float,
    low: float | None,
    high: float | None,
) -> Array:
    """Return a band such that neighbouring ones add up exactly."""
    below = band_pass(data, stretches, sfreq, None, high)
    return below - band_pass(data, stretches, sfreq, None, low) if low else below
