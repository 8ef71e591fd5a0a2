"""Learn the eyes' few maps. The components only start the search, so the maps are steady."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..._base import Array
from ...recording import excerpt, filter_by_gain, products, ratio, white_axes
from .._beamformer import Beamformer
from .._evidence import Evidence
from ._maps import map_features
from ._verdict import slow_eyes

EVENT_POWER = 6.0  # times the resting power: the brain alone seldom reaches it
_BAND_HZ, _RATE = (0.3, 8.0), 32  # between the drift and the alpha rhythm
_MOST_SECONDS = 600  # more make the maps no better
# The lids, and looks sideways and up. Each needs this share of the first one's power; the
# third far more, since the blink's own change already has most of a look upward.
_SOURCE_SHARES = (0, 0.02, 0.1)
_NEW_SHARE = 0.02  # of a signal's power: with less it adds no dimension to the others
_SIDEWAYS = 0.5  # a map that is more like a sideways look than not
_ONE_SIDED = 1.0  # the skewness of blinks is far above this, and that of looks near 0
_STEP_SECONDS = 0.1  # a saccade, or the closing of a lid
_ROVING_WEIGHT = 0.1  # of the slow course beside its steps, for eyes that make none
_LOUD = 4  # times the usual power: a movement or a spike, which would bend the maps
_BLINK_LAGS = np.arange(-0.2, 0.31, 1 / 16)  # in seconds from the peak
_LEAST_CHANGE = 0.02  # of a blink's size: less is lost in any average
_ROUNDS = 2  # more would let a weak source wander off to a loose electrode


@dataclass(frozen=True, eq=False)
class Topographies:
    """The eyes' maps, and what filters for them must be weighed against."""

    maps: Array  # (n_channels, n_maps), each as large as its RMS
    sources: Array  # for each map, the one whose activity it follows
    is_gaze: Array
    is_insisted: Array  # a person flagged it, against the classifier
    background: Array  # the covariance while the eyes rest
    beamformer: Beamformer


def loudness(signals: Array, width: float) -> Array:
    """Return each row's power over ``width`` samples, in times its resting power."""
    power = ndimage.gaussian_filter1d(signals**2, width / 2.5)
    return ratio(power, 2 * np.percentile(power, 25, axis=1, keepdims=True))


def event_share(loud: Array) -> Array:
    """Return how surely a moment of such loudness is an event of the eyes."""
    return loud**2 / (loud**2 + EVENT_POWER**2)


def topographies(
    evidence: Evidence, components: list[int], insisted: list[int]
) -> Topographies:
    """Regress the channels on the sources' steps, read the sources anew, and repeat."""
    view = evidence.view
    samples, stretches = excerpt(view.stretches, round(_MOST_SECONDS * view.sfreq))
    step, (low, high) = max(1, int(view.sfreq / _RATE)), _BAND_HZ
    data = filter_by_gain(
        view.mains_free[:, samples],
        stretches,
        view.sfreq,
        lambda hertz: hertz**2 / (hertz**2 + low**2) / (1 + (hertz / high) ** 6),
    )[:, ::step].astype(float)
    rate, covariance = view.sfreq / step, products(data) / data.shape[1]
    beamformer, lag = Beamformer(view, covariance), max(1, round(_STEP_SECONDS * rate))
    steps, trust = data - np.roll(data, lag, axis=1), np.ones(data.shape[1])
    filters, seen = (
        _seeds(evidence, components, covariance, beamformer),
        beamformer.seen,
    )
    for _ in range(_ROUNDS):
        slow, fast = filters @ data, filters @ steps
        events = event_share(loudness(fast, 1.5 * lag)) * fast
        for _ in range(2):
            sharp, broad = trust * events, trust * _ROVING_WEIGHT * slow
            maps = np.linalg.lstsq(
                sharp @ fast.T + broad @ slow.T, sharp @ steps.T + broad @ data.T, None
            )[0].T
            left = ndimage.uniform_filter1d(
                np.sum(seen(data - maps @ slow) ** 2, 0), 2 * lag
            )
            usual = (
                _LOUD * np.median(left)
                + _LEAST_CHANGE * np.sum(seen(maps) ** 2, 0) @ slow**2
            )
            trust = ratio(usual, np.maximum(left, usual))
        at_rest = 1 / loudness(slow, 3 * lag).max(axis=0).clip(1)
        background = products(data, at_rest / at_rest.sum())
        maps = maps * slow.std(axis=1)
        filters = beamformer.filters(maps, background, sparing=False)

    slow, sources = ratio(slow, slow.std(axis=1, keepdims=True)), list(range(len(slow)))
    is_blink = abs(np.mean(slow**3, axis=1)) > _ONE_SIDED
    sideways = map_features(view.geometry, maps)["sideways"]
    is_gaze = np.where(np.isfinite(sideways), sideways > _SIDEWAYS, ~is_blink)
    if is_blink.any() and 2 * len(slow) < beamformer.axes.shape[1]:
        first = int(is_blink.argmax())
        blinks = slow[first] * event_share(loudness(slow, 3 * lag)[first])
        change = _change(data - maps @ slow, beamformer, blinks, trust, rate)
        if np.linalg.norm(seen(change)) > _LEAST_CHANGE * np.linalg.norm(
            seen(maps[:, first])
        ):
            maps, sources = np.c_[maps, change], [*sources, first]
    n_found = len(sources)
    for index in insisted:
        own = evidence.mixing[:, index] * np.sqrt(evidence.powers[index])
        if (
            np.sum((own - maps @ np.linalg.pinv(maps) @ own) ** 2)
            > _NEW_SHARE * own @ own
        ):
            maps, sources = np.c_[maps, own], [*sources, len(sources)]
    is_gaze = np.pad(is_gaze, (0, len(sources) - len(is_gaze)))
    is_insisted = np.arange(len(sources)) >= n_found
    return Topographies(
        maps, np.array(sources), is_gaze, is_insisted, background, beamformer
    )


def _seeds(
    evidence: Evidence, components: list[int], covariance: Array, beamformer: Beamformer
) -> Array:
    """Return filters for the few strongest things that the flagged components hold.

    Sideways looks come after the strongest other source, whatever their size. Each is
    without those before it, so it does not matter how an ICA has divided them.
    """
    slow = [row for holder, row in slow_eyes(evidence) if holder in components]
    rows, seeds = np.vstack([evidence.unmixing[components], *slow]), []
    is_sideways = (
        map_features(evidence.view.geometry, covariance @ rows.T)["sideways"]
        > _SIDEWAYS
    )
    top = 0.0
    for group in (~is_sideways, is_sideways, *[np.ones(len(rows), bool)] * 2):
        if not group.any() or len(seeds) == len(_SOURCE_SHARES):
            continue
        white = white_axes(rows[group] @ covariance @ rows[group].T, _NEW_SHARE)[0]
        white = white @ rows[group]
        if not len(white):
            continue
        powers, axes = np.linalg.eigh(
            white @ covariance @ beamformer.seen(covariance @ white.T)
        )
        if powers[-1] > _SOURCE_SHARES[len(seeds)] * top or group is is_sideways:
            seeds.append(seed := axes[:, -1] @ white)
            before = np.sum(rows @ covariance * rows, axis=1)
            rows = rows - np.outer(rows @ covariance @ seed, seed)
            rows *= (np.sum(rows @ covariance * rows, axis=1) > 0.3 * before)[:, None]
            top = max(top, powers[-1])
    return np.array(seeds) if seeds else evidence.unmixing[components[:1]]


def _change(
    rest: Array, beamformer: Beamformer, blinks: Array, trust: Array, rate: float
) -> Array:
    """Return the map by which a blink changes as it goes: lid and eyeball are out of step."""
    lagged = np.array([np.roll(blinks, round(lag * rate)) for lag in _BLINK_LAGS])
    lagged = white_axes(products(lagged, trust), 1e-3)[0] @ lagged * trust
    # With every other few seconds inverted, the blinks cancel and the noise remains.
    signs = (-1) ** (np.arange(len(trust)) // round(4 * rate))
    locked = rest @ lagged.T
    _, sizes, shapes = np.linalg.svd(beamformer.seen(locked), full_matrices=False)
    chance = np.linalg.norm(beamformer.seen(rest @ (signs * lagged).T), 2)
    return (
        locked
        @ shapes[0]
        * np.sqrt((1 - ratio(2 * chance**2, sizes[0] ** 2)).clip(0) / len(trust))
    )
