"""Subtract the mean beat at every beat, and how each differs. See docs/removal.md."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import interpolate, ndimage

from ..._base import Array
from ...plugin import Samples
from ...recording import (
    Frames,
    Recording,
    band_pass,
    channel_kinds,
    filter_by_gain,
    robust_scale,
    safe_divide,
    smooth,
)
from .._beamformer import Beamformer
from .._detection import Detection, Target
from .._evidence import ICASources
from .._subtraction import Learnt, OutputBuffer
from .._wiener import Wiener, learn_wiener
from ._beats import FEWEST_BEATS, Beats, between_samples, track_beats
from ._search import Whitened, search
from ._template import AXES, factors, mean_beat, placement

_SLOWEST_HZ = 0.7  # just under the slowest heart; below it there is only drift
_QRS_HZ, _QRS_SECONDS = (5, 45), 0.12  # to each side of the peak
_MOST_MAPS = 12  # of the mean beat, with its P and T waves and the pulse
_BURST_SECONDS = 1.5  # over which muscle or movement turns the match down
_CLEAR = 6.0  # in deviations: noise never reaches it, so no ECG channel is needed
_TIMED_SECONDS = 2.0  # a shorter segment shows no rhythm
_TRACE = 0.1  # of a component's power: with less, taking its beats changes nothing
_RHYTHM_SECONDS, _AROUND_HZ = 2.0, 5.0  # a steady rhythm is a peak of 0.5 Hz in 5 Hz
_STANDS_OUT = 2.0  # times the power around it: chance seldom reaches it in a minute
_STEEPNESS = 4  # of a notch, so that a rhythm of twice that power is all but gone


@dataclass(frozen=True, eq=False)
class Matcher:
    """A matched filter for the QRS, on the fitted channels or on the ECG channel ``lead``."""

    lead: str
    filters: Array
    kernels: Array
    notches: Array  # two rows: frequencies, and the gain of the match at each
    usual: float = 1.0  # the match's power, whose deviation is 1
    height: float = 0.0  # of the median beat
    rate: float = 0.0  # a minute

    def match(self, buffer: OutputBuffer, data: Array, sfreq: float) -> Array:
        """Return how like a QRS each moment is; the kernels are at the rate ``sfreq``."""
        signals = self.filters.astype(np.float32) @ data
        signals = band_pass(signals, buffer.segments, buffer.sfreq, *_QRS_HZ)
        kernels = _at_rate(
            self.kernels, self.kernels.shape[1] // 2, sfreq, buffer.sfreq
        )[0]
        match = np.zeros(data.shape[1])
        for each in buffer.segments:
            for row, kernel in zip(signals[:, each], kernels, strict=True):
                match[each] += ndimage.correlate1d(row, kernel, mode="constant")
        match = filter_by_gain(
            match, buffer.segments, buffer.sfreq, lambda f: np.interp(f, *self.notches)
        )
        return match * sfreq / buffer.sfreq

    def beats(self, buffer: OutputBuffer, sfreq: float) -> Array:
        """Time the beats, in samples of the working copy; each segment by itself."""
        data = _lead(buffer, self.lead) if self.lead else buffer.working_copy
        match, times = self.match(buffer, data, sfreq), []
        power = smooth(match**2, buffer.segments, _BURST_SECONDS * buffer.sfreq)
        match /= np.sqrt(np.maximum(power / (2 * self.usual), 1))
        for each in buffer.segments:
            own, length = match[each], each.stop - each.start
            is_timed = length > _TIMED_SECONDS * buffer.sfreq
            beats = Beats(np.empty(0, int), own, self.rate, 1, self.height, is_timed)
            peaks = track_beats(beats, [slice(0, length)], buffer.sfreq)
            times.append(each.start + between_samples(own, peaks))
        return np.concatenate(times)


@dataclass(frozen=True, eq=False)
class Heart:
    """The mean beat ``maps @ shapes``, and a Wiener filter for what is left at each QRS."""

    sfreq: float  # of the shapes and the kernels
    matchers: tuple[Matcher, ...]  # the first whose channels are there is used
    maps: Array
    shapes: Array  # the last is the QRS's power over the noise: the activity
    before: int
    wiener: Wiener | None = None

    def courses(self, buffer: OutputBuffer) -> Array:
        """Return each shape, put at every beat."""
        info = buffer.samples.inst.info
        there = {"", *info.ch_names} - set(info["bads"])
        matcher = next(each for each in self.matchers if each.lead in there)
        times = buffer.once(Heart, lambda: matcher.beats(buffer, self.sfreq))
        shapes, before = _at_rate(self.shapes, self.before, self.sfreq, buffer.sfreq)
        length = buffer.working_copy.shape[1]
        design = placement(times, before, shapes.shape[1], buffer.segments, length)
        return (design.tocsr() @ shapes.T.astype(np.float32)).T

    def subtract(self, buffer: OutputBuffer) -> None:
        """Take the heart from the output."""
        courses = self.courses(buffer)
        buffer.take_slow(self.maps, courses[:-1])
        if self.wiener is not None:
            readings = self.wiener.filters.astype(np.float32) @ buffer.working_copy
            varied = self.wiener.courses(buffer, readings, courses[-1:].clip(0))
            buffer.take_slow(self.wiener.maps, varied)


def _at_rate(shapes: Array, before: int, old: float, new: float) -> tuple[Array, int]:
    """Return shapes at another rate, and the number of their lags before the peak."""
    if old == new:
        return shapes, before
    lags = (np.arange(shapes.shape[1]) - before) * new / old
    smoothed = band_pass(shapes, [slice(0, len(lags))], old, None, 0.45 * new)
    wanted = np.arange(np.ceil(lags[0]), np.floor(lags[-1]) + 1)
    return interpolate.CubicSpline(lags, smoothed, axis=1)(wanted), -int(wanted[0])


def _lead(buffer: OutputBuffer, name: str) -> Array:
    samples = Samples(buffer.samples.inst, [buffer.samples.inst.ch_names.index(name)])
    return buffer.at_working_rate(lambda at: 1e6 * np.nan_to_num(samples.read(at)), 1)


def _notches(recording: Recording, match: Array, times: Array) -> Array:
    """Turn down the steady rhythms between the beats, such as a response to flicker.

    A rhythm would pull each beat to one of its crests, and be subtracted with them.
    """
    away = np.ones(len(match), bool)
    away[times.astype(int).clip(0, len(match) - 1)] = False
    away = ndimage.minimum_filter1d(away, round(2 * _QRS_SECONDS * recording.sfreq) | 1)
    frames = Frames(recording.good_segments, recording.sfreq, _RHYTHM_SECONDS)
    power = frames.power((match * away)[None])[0]
    around = ndimage.median_filter(power, round(_AROUND_HZ / frames.resolution) | 1)
    gains = safe_divide(_STANDS_OUT * around, power).clip(0, 1) ** _STEEPNESS
    return np.array([frames.frequencies, ndimage.minimum_filter1d(gains, 3)])


def _matcher(
    ica_sources: ICASources,
    buffer: OutputBuffer,
    lead: str,
    data: Array,
    heart: Detection,
) -> Matcher:
    """Return the search's matched filter for the scalp as it now is, or for an ECG channel."""
    recording, found, times = (
        ica_sources.recording,
        ica_sources.once(search),
        heart.events,
    )
    where = found.stretches, recording.sfreq
    white = Whitened.of(data[:, found.samples], *where)
    kernel = white.on_channels(np.searchsorted(found.samples, times), *where)
    left, sizes, right = np.linalg.svd(kernel, full_matrices=False)
    filters, kernels = (left * sizes).T[: 2 * AXES], right[: 2 * AXES]
    plain = Matcher(lead, filters, kernels, np.ones((2, 1)))
    notches = _notches(recording, plain.match(buffer, data, recording.sfreq), times)
    matcher = replace(plain, notches=notches)
    match = matcher.match(buffer, data, recording.sfreq)
    match *= (scale := safe_divide(1, robust_scale(match, recording.good)))
    power = smooth(match**2, buffer.segments, _BURST_SECONDS * recording.sfreq)
    usual = max(float(np.median(power[recording.good])), 1)
    height, rate = np.median(match[times]), heart.features["beat_rate"]
    return replace(
        matcher, filters=scale * filters, usual=usual, height=height, rate=rate
    )


def learn(ica_sources: ICASources, buffer: OutputBuffer, target: Target) -> Learnt:
    """Learn to find the beats, then their mean, then how much they vary about it."""
    recording, user_included = ica_sources.recording, target.user_included
    if not target.detections:
        return Learnt(None, target.components)
    found = target.detections[0]
    data, info = buffer.working_copy, buffer.samples.inst.info
    if recording.has_drift or info["highpass"] < _SLOWEST_HZ:
        data = recording.filtered(data, _SLOWEST_HZ, None, buffer.segments)
    matchers = [_matcher(ica_sources, buffer, "", data, found)]
    for name, kind in zip(info.ch_names, channel_kinds(info), strict=True):
        if kind == "ecg" and name not in info["bads"] and matchers[0].height < _CLEAR:
            lead = recording.filtered(
                _lead(buffer, name), _SLOWEST_HZ, None, buffer.segments
            )
            matchers.append(_matcher(ica_sources, buffer, name, lead, found))
            matchers.sort(key=lambda each: -each.height)
    times = buffer.once(Heart, lambda: matchers[0].beats(buffer, recording.sfreq))
    if len(times) < FEWEST_BEATS:
        return Learnt(None, target.components)
    bands, before, backgrounds = mean_beat(recording, data, times)
    maps, shapes = factors(bands.sum(axis=0), _MOST_MAPS)
    axes, qrs = factors(bands[:-1].sum(axis=0), min(AXES, len(data) // 2))
    background = np.sum(backgrounds[:-1], axis=0)
    sizes = np.sqrt(np.sum(qrs**2, axis=1) * len(times) / recording.good.sum()) + 1e-30
    filters = sizes[:, None] * Beamformer(recording, background).filters(
        axes * sizes, background, sparing=False
    )
    activity = safe_divide(
        np.sum(qrs**2, axis=0), np.trace(filters @ background @ filters.T)
    )
    heart = Heart(
        recording.sfreq, tuple(matchers), maps, np.vstack([shapes, activity]), before
    )
    courses = heart.courses(buffer)
    readings = filters.astype(np.float32) @ data - (filters @ maps) @ courses[:-1]
    active = np.broadcast_to(courses[-1:].clip(0), readings.shape)
    wiener = learn_wiener(buffer, recording.good, axes, filters, readings, active)
    # A person who flags a component that has next to no beats wants it gone all the same.
    rows = ica_sources.unmixing[user_included]
    locked = np.sum((rows @ maps @ shapes) ** 2, axis=1) * len(times)
    rest = np.array(user_included, int)[
        locked < _TRACE * np.sum((rows.astype(np.float32) @ data) ** 2, axis=1)
    ]
    return Learnt(replace(heart, wiener=wiener), rest.tolist())
