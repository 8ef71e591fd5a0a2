"""Subtract the eyes while they move. docs/removal.md derives the model."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._base import Array
from ...recording import (
    OCTAVES_HZ,
    View,
    band_pass,
    excerpt,
    filter_by_gain,
    ratio,
    smooth,
)
from .._beamformer import loaded
from .._detection import Target
from .._evidence import Evidence
from .._subtraction import Learnt, Subtraction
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

    def subtract(self, work: Subtraction) -> None:
        """Take the eyes from the output."""
        courses = self.courses(work)
        work.take_slow(self.wiener.maps, courses - self.levels[:, None])
        if self.locked_maps is not None and self.locked_kernels is not None:
            blinks = self.blink_course(work, courses)
            work.take_slow(
                self.locked_maps, convolved(blinks, self.locked_kernels, work)
            )

    def courses(self, work: Subtraction) -> Array:
        """Return the sources, at the working rate."""

        def estimate() -> Array:
            readings = self.wiener.filters.astype(np.float32) @ work.working_copy
            return self.wiener.courses(
                work,
                readings,
                *_activity(work, self.detectors, self.blinks, self.spares_discharges),
            )

        return work.once(Eyes, estimate)

    def blink_course(self, work: Subtraction, courses: Array) -> Array:
        """Return the blinks' source in the band that has their shape."""
        return band_pass(courses[self.blinks], work.segments, work.sfreq, *_LOCKED_HZ)


def _telling(work: Subtraction, detectors: Array) -> Array:
    low, high = _TELLING_HZ
    return filter_by_gain(
        detectors.astype(np.float32) @ work.working_copy,
        work.segments,
        work.sfreq,
        lambda hertz: hertz**4 / (hertz**4 + low**4) / (1 + (hertz / high) ** 6),
    )


def _activity(
    work: Subtraction, detectors: Array, blinks: int, spares: bool
) -> tuple[Array, Array | None]:
    """Return each moment's power as far as it lies in an event, and how surely it does.

    A discharge or a rhythm is no event, so it stays while the blinks around it go.
    """
    signals = _telling(work, detectors)
    now, lately = (
        smooth(signals**2, work.segments, seconds * work.sfreq).clip(0)
        for seconds in (_PEAK_SECONDS, _EVENT_SECONDS)
    )
    activity = now * event_share(lately)
    if blinks < 0:
        return activity, None
    presence = event_share(
        smooth(signals**2, work.segments, _PRESENCE_SECONDS * work.sfreq)
    )
    own = detectors[blinks].astype(np.float32) @ work.working_copy
    fast = band_pass(own, work.segments, work.sfreq, *SPIKE_HZ)
    is_brain = brain_events(signals[blinks], fast, work.segments, work.sfreq) * spares
    activity[(detectors == detectors[blinks]).all(axis=1)] *= (1 - is_brain) ** 4
    return activity, presence * (1 - is_brain) ** 4


def learn(evidence: Evidence, work: Subtraction, target: Target) -> Learnt:
    """Learn the maps, the filters, and how much of each octave is the eyes."""
    # A person who flags a component that is nothing like the eyes wants it gone all the same.
    plausible = {x.carriers.main for x in target.detections if x.score >= _PLAUSIBLE}
    whole = [index for index in target.insisted if index not in plausible]
    if whole == target.components:
        return Learnt(None, whole)
    target = target.without(whole)
    found, view = topographies(evidence, target), evidence.view
    maps, axes = found.maps, found.beamformer.axes
    filters, detectors = (
        eye_filters(found.beamformer, maps, found.background, found.is_gaze, each)
        for each in (True, False)
    )
    squares = _telling(work, detectors := detectors[found.sources]) ** 2
    power = smooth(squares, work.segments, _EVENT_SECONDS * work.sfreq)
    resting = 2 * np.percentile(power[:, view.good], 25, axis=1, keepdims=True)
    # In short epochs that each have a blink, only moments are at rest.
    brief = smooth(squares, work.segments, _PEAK_SECONDS * work.sfreq)[:, view.good]
    resting = np.minimum(
        resting, _BRIEFEST_REST * np.percentile(brief, 10, axis=1)[:, None]
    )
    detectors = ratio(detectors, np.sqrt(resting))
    spares = evidence.once(measure)[0].high_pass <= _HIGHEST_HIGH_PASS
    others = axes @ np.linalg.svd(axes.T @ maps)[0][:, maps.shape[1] :]
    others = others @ np.linalg.eigh(others.T @ found.background @ others)[1]
    rows = np.vstack([filters, others.T[-_N_WITNESSES:]]).astype(np.float32)
    above, below = _GAZE_HZ[0] < OCTAVES_HZ[:, None], _GAZE_HZ[1] > OCTAVES_HZ[:, None]
    wiener = learn_wiener(
        work,
        view.good,
        maps,
        filters,
        rows @ work.working_copy,
        _activity(work, detectors, found.blinks, spares)[0],
        above & below & found.is_gaze,
    )
    eyes = Eyes(wiener, detectors, np.zeros(len(filters)), found.blinks, spares)
    # Blinks all go one way, so they have a mean, unless a high-pass has taken it.
    levels = np.median(eyes.courses(work)[:, view.good], axis=1)
    means = filters @ (view.offsets / view.units + view.data.mean(axis=1))
    has_mean = np.linalg.norm(maps @ means) > np.linalg.norm(maps @ levels) / 2
    whole += [index for index in target.insisted if index not in found.seeds]
    eyes = replace(eyes, levels=levels * has_mean)
    return Learnt(_with_locked(eyes, view, work, found.background), whole)


def _with_locked(eyes: Eyes, view: View, work: Subtraction, background: Array) -> Eyes:
    """Add what the Wiener filter leaves of the average blink."""
    if eyes.blinks < 0:
        return eyes
    courses, step = eyes.courses(work), max(1, int(view.sfreq / _LOCKED_RATE))
    kept, stretches = excerpt(view.stretches, round(_MOST_SECONDS * view.sfreq))
    residual = (
        work.working_copy[:, kept] - eyes.wiener.maps.astype("f4") @ courses[:, kept]
    )
    residual = band_pass(residual, stretches, view.sfreq, *_LOCKED_HZ)[:, ::step]
    blinks = lagged(eyes.blink_course(work, courses), view.sfreq, kept[::step])
    residual, blinks = (
        without_evoked(x, kept[::step], view) for x in (residual, blinks)
    )
    maps, kernels = locked_residual(
        residual, blinks, loaded(background, _LOADING), view.sfreq / step
    )
    return (
        replace(eyes, locked_maps=maps, locked_kernels=kernels) if maps.size else eyes
    )


def fields(evidence: Evidence, target: Target) -> Array:
    """Return the eyes' maps, each as large as its RMS."""
    return topographies(evidence, target).maps
