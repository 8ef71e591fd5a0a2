"""Learn the eyes' few maps. The detections only start the search, so the maps are steady."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..._base import Array
from ...recording import (
    excerpt,
    filter_by_gain,
    gram_matrix,
    safe_divide,
    whitening_matrices,
)
from .._beamformer import Beamformer
from .._detection import Target
from .._evidence import ICASources
from ._detector import BLINKS

EVENT_POWER = 6.0  # times the resting power: the brain alone seldom reaches it
_BAND_HZ, _RATE = (0.3, 10.0), 40  # the band of the eyes, above the drift
_MOST_SECONDS = 600  # more make the maps no better
_MOST_SOURCES = 3  # the lids, and looks sideways and up
_LEAST_SHARE = 0.1  # of the first's power: the blink's change covers a smaller source
_MOST_SHARED = 0.3  # of a source's power, with those before it: more is the same source
_SAME_MAP = 0.8  # squared cosine: filters that part two such maps pass mostly noise
_SIDEWAYS = 0.5  # a map that is more like a sideways saccade's than not
_STEP_SECONDS = 0.1  # a saccade, or the closing of a lid
_ROVING_WEIGHT = 0.1  # of the slow course beside its steps, for eyes that make none
_LOUD = 4  # times the usual power: a movement or a spike, which would bend the maps
_BLINK_LAGS = np.arange(-0.2, 0.31, 1 / 16)  # in seconds from the peak
_LEAST_CHANGE = 0.02  # of a blink's size: less is lost in any average
_GAZE_LOADING = 0.03  # of the power of the eye movements
_ROUNDS = 2  # more would let a weak source wander off to a loose electrode


@dataclass(frozen=True, eq=False)
class Topographies:
    """The eyes' maps, and what filters for them must be weighed against."""

    maps: Array  # (n_channels, n_maps), each as large as its RMS
    sources: Array  # for each map, the one whose activity it follows
    is_gaze: Array
    background: Array  # the covariance while the eyes rest
    beamformer: Beamformer
    blinks: int  # the source that is the blinks, or -1
    seeds: list[int]  # the components from which the search started


class _Seed(NamedTuple):
    """A spatial filter from which the search for a topography starts."""

    component: int
    spatial_filter: Array
    is_blinks: bool
    is_gaze: bool


def loudness(signals: Array, width: float) -> Array:
    """Return each row's power over ``width`` samples, in times its resting power."""
    power = ndimage.gaussian_filter1d(signals**2, width / 2.5)
    return safe_divide(power, 2 * np.percentile(power, 25, axis=1, keepdims=True))


def event_share(loud: Array) -> Array:
    """Return how surely a moment of such loudness is an event of the eyes."""
    return loud**2 / (loud**2 + EVENT_POWER**2)


def eye_filters(
    beamformer: Beamformer,
    maps: Array,
    background: Array,
    is_gaze: Array,
    sparing: bool,
) -> Array:
    """Return the ``(n_maps, n_channels)`` filters, with more loading for eye movements.

    The gaze is never at rest, so it is part of the background. A filter for an inexact
    topography would cancel it.
    """
    filters = beamformer.filters(maps, background, sparing=sparing)
    if is_gaze.any():
        loading = _GAZE_LOADING * np.sum(beamformer.seen(maps[:, is_gaze]) ** 2)
        robust = beamformer.filters(maps, background, sparing=sparing, loading=loading)
        filters[is_gaze] = robust[is_gaze]
    return filters


def topographies(ica_sources: ICASources, target: Target) -> Topographies:
    """Regress the channels on the sources' steps, read the sources anew, and repeat."""
    recording = ica_sources.recording
    samples, stretches = excerpt(
        recording.good_segments, round(_MOST_SECONDS * recording.sfreq)
    )
    step, (low, high) = max(1, int(recording.sfreq / _RATE)), _BAND_HZ
    data = filter_by_gain(
        recording.without_line_noise[:, samples],
        stretches,
        recording.sfreq,
        lambda hertz: hertz**2 / (hertz**2 + low**2) / (1 + (hertz / high) ** 6),
    )[:, ::step].astype(float)
    rate, covariance = recording.sfreq / step, gram_matrix(data) / data.shape[1]
    beamformer, lag = (
        Beamformer(recording, covariance),
        max(1, round(_STEP_SECONDS * rate)),
    )
    steps, trust = data - np.roll(data, lag, axis=1), np.ones(data.shape[1])
    seeds = _seeds(ica_sources, target, data, beamformer)
    filters = np.array([seed.spatial_filter for seed in seeds])
    seen, is_gaze = beamformer.seen, np.array([seed.is_gaze for seed in seeds])
    roving = _ROVING_WEIGHT * np.array([[not seed.is_blinks] for seed in seeds])
    in_span = beamformer.axes.T @ data
    for _ in range(_ROUNDS):
        slow, fast = filters @ data, filters @ steps
        events = event_share(loudness(fast, 1.5 * lag)) * fast
        for _ in range(2):
            sharp, broad = trust * events, trust * roving * slow
            maps = np.linalg.lstsq(
                sharp @ fast.T + broad @ slow.T, sharp @ steps.T + broad @ data.T, None
            )[0].T
            residual = in_span - beamformer.axes.T @ maps @ slow
            left = ndimage.uniform_filter1d(np.sum(residual**2, 0), 2 * lag)
            usual = (
                _LOUD * np.median(left)
                + _LEAST_CHANGE * np.sum(seen(maps) ** 2, 0) @ slow**2
            )
            trust = safe_divide(usual, np.maximum(left, usual))
        at_rest = 1 / loudness(slow, 3 * lag).max(axis=0).clip(1)
        background = gram_matrix(data, at_rest / at_rest.sum())
        maps = maps * slow.std(axis=1)
        filters = eye_filters(beamformer, maps, background, is_gaze, sparing=False)

    slow, sources = (
        safe_divide(slow, slow.std(axis=1, keepdims=True)),
        list(range(len(slow))),
    )
    if 2 * len(slow) < beamformer.axes.shape[1]:
        blinks = slow[0] * event_share(loudness(slow, 3 * lag)[0])
        change = _change(data - maps @ slow, beamformer, blinks, trust, rate)
        if np.linalg.norm(seen(change)) > _LEAST_CHANGE * np.linalg.norm(
            seen(maps[:, 0])
        ):
            maps, sources = np.c_[maps, change], [*sources, 0]
    is_gaze = np.pad(is_gaze, (0, len(sources) - len(seeds)))
    components, first = (
        [seed.component for seed in seeds],
        0 if seeds[0].is_blinks else -1,
    )
    return Topographies(
        maps, np.array(sources), is_gaze, background, beamformer, first, components
    )


def _seeds(
    ica_sources: ICASources, target: Target, data: Array, beamformer: Beamformer
) -> list[_Seed]:
    """Choose the blinks, the largest sideways source, a user's choices, then the rest."""
    seeds = [
        _Seed(
            x.carriers.main, x.spatial_filter, x.model is BLINKS, x.model is not BLINKS
        )
        for x in target.detections
    ]
    wanted = target.user_included if seeds else target.components
    unseen = sorted(set(wanted) - {seed.component for seed in seeds})
    seeds += [_Seed(i, ica_sources.unmixing[i], False, False) for i in unseen]
    sources = np.array([seed.spatial_filter for seed in seeds]) @ data
    sources = safe_divide(sources, np.linalg.norm(sources, axis=1, keepdims=True))
    maps = beamformer.seen(data @ sources.T)
    powers = np.sum(maps**2, axis=0)
    order, is_gaze = np.argsort(-powers), np.array([seed.is_gaze for seed in seeds])
    # An upward saccade has nearly a blink's map, and is another source all the same.
    likeness = safe_divide((maps.T @ maps) ** 2, np.outer(powers, powers))
    likeness *= is_gaze[:, None] == is_gaze
    firsts = [index for index, seed in enumerate(seeds) if seed.is_blinks][:1]
    # A sideways gaze shares nothing with the blinks, and differs most between conditions.
    is_vertical = [x.features["sideways"] < _SIDEWAYS for x in target.detections]
    is_sideways = is_gaze & ~np.pad(np.array(is_vertical, bool), (0, len(unseen)))
    firsts += [*order[is_sideways[order]][:1]]
    firsts += [
        index for index in order if seeds[index].component in target.user_included
    ]
    chosen: list[int] = []
    for index in [*firsts, *order]:
        shared = np.sum((np.linalg.qr(sources[chosen].T)[0].T @ sources[index]) ** 2)
        is_large = powers[index] * (1 - shared) > _LEAST_SHARE * powers.max()
        is_new = not any(likeness[index, chosen] > _SAME_MAP)
        is_wanted = index in firsts or (is_large and is_new) or not chosen
        if shared < _MOST_SHARED and is_wanted and index not in chosen:
            chosen.append(index)
    return [seeds[index] for index in chosen[:_MOST_SOURCES]]


def _change(
    rest: Array, beamformer: Beamformer, blinks: Array, trust: Array, rate: float
) -> Array:
    """Return the map by which a blink changes as it goes: lid and eyeball are out of step."""
    lagged = np.array([np.roll(blinks, round(lag * rate)) for lag in _BLINK_LAGS])
    lagged = whitening_matrices(gram_matrix(lagged, trust), 1e-3)[0] @ lagged * trust
    # With every other few seconds inverted, the blinks cancel and the noise remains.
    signs = (-1) ** (np.arange(len(trust)) // round(4 * rate))
    locked = rest @ lagged.T
    _, sizes, shapes = np.linalg.svd(beamformer.seen(locked), full_matrices=False)
    chance = np.linalg.norm(beamformer.seen(rest @ (signs * lagged).T), 2)
    return (
        locked
        @ shapes[0]
        * np.sqrt((1 - safe_divide(2 * chance**2, sizes[0] ** 2)).clip(0) / len(trust))
    )
