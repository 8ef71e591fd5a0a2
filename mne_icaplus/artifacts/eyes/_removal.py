"""Subtract the eyes while they move. docs/removal.md derives the model."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._base import Array
from ...recording import (
    OCTAVES_HZ,
    Recording,
    band_pass,
    excerpt,
    filter_by_gain,
    safe_divide,
    smooth,
)
from .._beamformer import loaded
from .._detection import Target
from .._evidence import ICASources
from .._subtraction import Learnt, OutputBuffer
from .._wiener import Wiener, learn_wiener
from ._detector import measure
from ._events import SPIKE_HZ, brain_events
from ._locked import convolved, lagged, locked_residual, without_evoked
from ._topographies import event_share, eye_filters, topographies

_TELLING_HZ = (1.0, 8.0)  # where a blink or a saccade stands out most
_PEAK_SECONDS, _EVENT_SECONDS = 0.2, 0.6  # the lid's closing, and a whole blink
_PRESENCE_SECONDS = 2.0  # a blink, and the twitches of the lid around it
# A held gaze leaves no trace in that band, and any share of it left would add up in an
# average. So it goes whole, from where electrodes stop drifting.
_GAZE_HZ = (0.1, 1.5)
_LOCKED_HZ = (0.3, 11)  # a blink's shape, without the drift
_LOCKED_RATE, _MOST_SECONDS = 40, 600  # enough to regress on it
_LOADING = 0.02  # of the mean power: no weaker direction of the background is trusted
_BRIEFEST_REST = 10  # noise has about a tenth of its power in its quietest moments
_PLAUSIBLE = 0.05  # the least score of a detection that a person's choice can stand for
_HIGHEST_HIGH_PASS = 3.0  # in Hz, under which a blink keeps its shape
_N_WITNESSES = 16  # directions without eyes, in which the noise is watched


@dataclass(frozen=True, eq=False)
class Eyes:
    """The eyes' Wiener filter, and the filters that tell when each map is active."""

    wiener: Wiener
    detectors: Array  # (n_maps, n_channels); they read a power of 1 at rest
    levels: Array  # of the sources at rest, which stay
    # The source that is the blinks, and what follows from it at each lag. Formats 1 to 3
    # have neither.
    blinks: int = -1
    spares_discharges: bool = False  # a high-pass can make every blink look like one
    locked_maps: Array | None = None  # (n_channels, n_locked)
    locked_kernels: Array | None = None  # (n_locked, n_lags)

    def subtract(self, buffer: OutputBuffer) -> None:
        """Take the eyes from the output."""
        courses = self.courses(buffer)
        buffer.take_slow(self.wiener.maps, courses - self.levels[:, None])
        if self.locked_maps is not None and self.locked_kernels is not None:
            blinks = self.blink_course(buffer, courses)
            buffer.take_slow(
                self.locked_maps, convolved(blinks, self.locked_kernels, buffer)
            )

    def courses(self, buffer: OutputBuffer) -> Array:
        """Return the sources, at the working rate."""

        def estimate() -> Array:
            readings = self.wiener.filters.astype(np.float32) @ buffer.working_copy
            return self.wiener.courses(
                buffer,
                readings,
                *_activity(buffer, self.detectors, self.blinks, self.spares_discharges),
            )

        return buffer.once(Eyes, estimate)

    def blink_course(self, buffer: OutputBuffer, courses: Array) -> Array:
        """Return the blinks' source in the band that has their shape."""
        return band_pass(
            courses[self.blinks], buffer.segments, buffer.sfreq, *_LOCKED_HZ
        )


def _telling(buffer: OutputBuffer, detectors: Array) -> Array:
    low, high = _TELLING_HZ
    return filter_by_gain(
        detectors.astype(np.float32) @ buffer.working_copy,
        buffer.segments,
        buffer.sfreq,
        lambda hertz: hertz**4 / (hertz**4 + low**4) / (1 + (hertz / high) ** 6),
    )


def _activity(
    buffer: OutputBuffer, detectors: Array, blinks: int, spares: bool
) -> tuple[Array, Array | None]:
    """Return each moment's power as far as it lies in an event, and how surely it does.

    A discharge or a rhythm is no event, so it stays while the blinks around it go.
    """
    signals = _telling(buffer, detectors)
    now, lately = (
        smooth(signals**2, buffer.segments, seconds * buffer.sfreq).clip(0)
        for seconds in (_PEAK_SECONDS, _EVENT_SECONDS)
    )
    activity = now * event_share(lately)
    if blinks < 0:
        return activity, None
    presence = event_share(
        smooth(signals**2, buffer.segments, _PRESENCE_SECONDS * buffer.sfreq)
    )
    own = detectors[blinks].astype(np.float32) @ buffer.working_copy
    fast = band_pass(own, buffer.segments, buffer.sfreq, *SPIKE_HZ)
    is_brain = (
        brain_events(signals[blinks], fast, buffer.segments, buffer.sfreq) * spares
    )
    activity[(detectors == detectors[blinks]).all(axis=1)] *= (1 - is_brain) ** 4
    return activity, presence * (1 - is_brain) ** 4


def learn(ica_sources: ICASources, buffer: OutputBuffer, target: Target) -> Learnt:
    """Learn the maps, the filters, and how much of each octave is the eyes."""
    # A person who flags a component that is nothing like the eyes wants it gone all the same.
    plausible = {x.carriers.main for x in target.detections if x.score >= _PLAUSIBLE}
    whole = [index for index in target.user_included if index not in plausible]
    if whole == target.components:
        return Learnt(None, whole)
    target = target.without(whole)
    found, recording = topographies(ica_sources, target), ica_sources.recording
    maps, axes = found.maps, found.beamformer.axes
    filters, detectors = (
        eye_filters(found.beamformer, maps, found.background, found.is_gaze, each)
        for each in (True, False)
    )
    squares = _telling(buffer, detectors := detectors[found.sources]) ** 2
    power = smooth(squares, buffer.segments, _EVENT_SECONDS * buffer.sfreq)
    resting = 2 * np.percentile(power[:, recording.good], 25, axis=1, keepdims=True)
    # In short epochs that each have a blink, only moments are at rest.
    brief = smooth(squares, buffer.segments, _PEAK_SECONDS * buffer.sfreq)[
        :, recording.good
    ]
    resting = np.minimum(
        resting, _BRIEFEST_REST * np.percentile(brief, 10, axis=1)[:, None]
    )
    detectors = safe_divide(detectors, np.sqrt(resting))
    spares = ica_sources.once(measure)[0].high_pass <= _HIGHEST_HIGH_PASS
    others = axes @ np.linalg.svd(axes.T @ maps)[0][:, maps.shape[1] :]
    others = others @ np.linalg.eigh(others.T @ found.background @ others)[1]
    rows = np.vstack([filters, others.T[-_N_WITNESSES:]]).astype(np.float32)
    above, below = _GAZE_HZ[0] < OCTAVES_HZ[:, None], _GAZE_HZ[1] > OCTAVES_HZ[:, None]
    wiener = learn_wiener(
        buffer,
        recording.good,
        maps,
        filters,
        rows @ buffer.working_copy,
        _activity(buffer, detectors, found.blinks, spares)[0],
        above & below & found.is_gaze,
    )
    eyes = Eyes(wiener, detectors, np.zeros(len(filters)), found.blinks, spares)
    # Blinks all go one way, so they have a mean, unless a high-pass has taken it.
    levels = np.median(eyes.courses(buffer)[:, recording.good], axis=1)
    means = filters @ (
        recording.offsets / recording.units + recording.data.mean(axis=1)
    )
    has_mean = np.linalg.norm(maps @ means) > np.linalg.norm(maps @ levels) / 2
    whole += [index for index in target.user_included if index not in found.seeds]
    eyes = replace(eyes, levels=levels * has_mean)
    return Learnt(_with_locked(eyes, recording, buffer, found.background), whole)


def _with_locked(
    eyes: Eyes, recording: Recording, buffer: OutputBuffer, background: Array
) -> Eyes:
    """Add what the Wiener filter leaves of the average blink."""
    if eyes.blinks < 0:
        return eyes
    courses, step = eyes.courses(buffer), max(1, int(recording.sfreq / _LOCKED_RATE))
    kept, stretches = excerpt(
        recording.good_segments, round(_MOST_SECONDS * recording.sfreq)
    )
    residual = (
        buffer.working_copy[:, kept] - eyes.wiener.maps.astype("f4") @ courses[:, kept]
    )
    residual = band_pass(residual, stretches, recording.sfreq, *_LOCKED_HZ)[:, ::step]
    blinks = lagged(eyes.blink_course(buffer, courses), recording.sfreq, kept[::step])
    residual, blinks = (
        without_evoked(x, kept[::step], recording) for x in (residual, blinks)
    )
    maps, kernels = locked_residual(
        residual, blinks, loaded(background, _LOADING), recording.sfreq / step
    )
    return (
        replace(eyes, locked_maps=maps, locked_kernels=kernels) if maps.size else eyes
    )


def fields(ica_sources: ICASources, target: Target) -> Array:
    """Return the eyes' maps, each as large as its RMS."""
    return topographies(ica_sources, target).maps
