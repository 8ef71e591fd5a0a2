"""Subtract the eyes while they move. docs/removal.md derives the model."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._base import Array
from ...recording import OCTAVES_HZ, filter_by_gain, ratio, smooth
from .._evidence import Evidence
from .._subtraction import Part, Projection, Subtraction
from .._wiener import Wiener, learn_wiener
from ._topographies import event_share, topographies

_TELLING_HZ = (1.0, 8.0)  # where a blink or a saccade stands out most
_PEAK_SECONDS, _EVENT_SECONDS = 0.2, 0.6  # the lid's closing, and a whole blink
_MUSCLE_HZ = 16.0  # from here up, the muscles of the lids can outweigh the eyes
# A held gaze leaves no trace in that band, and any share of it left would add up in an
# average. So it goes whole, from where electrodes stop drifting.
_GAZE_HZ = (0.1, 1.5)
_LEEWAY = 3  # that change is quicker than the blink, so it has more in some octaves
_N_WITNESSES = 16  # directions without eyes, in which the noise is watched


@dataclass(frozen=True, eq=False)
class Eyes:
    """The eyes' Wiener filter, and the filters that tell when each map is active."""

    wiener: Wiener
    detectors: Array  # (n_maps, n_channels); they read a power of 1 at rest
    levels: Array  # of the sources at rest, which stay

    def subtract(self, work: Subtraction) -> None:
        """Take the eyes from the output."""
        work.take_slow(self.wiener.maps, self.courses(work) - self.levels[:, None])

    def courses(self, work: Subtraction) -> Array:
        """Return the sources, at the working rate."""
        readings = self.wiener.filters.astype(np.float32) @ work.working_copy
        activity = _activity(work, _squares(work, self.detectors))
        return work.once(Eyes, lambda: self.wiener.courses(work, readings, activity))


def _squares(work: Subtraction, detectors: Array) -> Array:
    low, high = _TELLING_HZ
    signals = filter_by_gain(
        detectors.astype(np.float32) @ work.working_copy,
        work.segments,
        work.sfreq,
        lambda hertz: hertz**4 / (hertz**4 + low**4) / (1 + (hertz / high) ** 6),
    )
    return signals**2


def _activity(work: Subtraction, squares: Array) -> Array:
    """Return the power of each moment, as far as it lies in an event."""
    now, lately = (
        smooth(squares, work.segments, seconds * work.sfreq).clip(0)
        for seconds in (_PEAK_SECONDS, _EVENT_SECONDS)
    )
    return now * event_share(lately)


def learn(
    evidence: Evidence, work: Subtraction, components: list[int], insisted: list[int]
) -> list[Part]:
    """Learn the maps, the filters, and how much of each octave is the eyes."""
    found, view = topographies(evidence, components, insisted), evidence.view
    maps, axes = found.maps, found.beamformer.axes
    filters, detectors = (
        found.beamformer.filters(maps, found.background, sparing=each)
        for each in (True, False)
    )
    squares = _squares(work, detectors := detectors[found.sources])
    power = smooth(squares, work.segments, _EVENT_SECONDS * work.sfreq)
    resting = 2 * np.percentile(power[:, view.good], 25, axis=1, keepdims=True)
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
        _activity(work, ratio(squares, resting)),
        above & below & found.is_gaze,
    )
    slopes = wiener.slopes
    # A step loses half of its power with each higher octave. More is a muscle's.
    for index in np.flatnonzero(_MUSCLE_HZ <= OCTAVES_HZ)[::-1]:
        slopes[index] = np.minimum(slopes[index], slopes[index + 1] / 2)
    # A blink's change of map is as large as its regression on the blink says.
    slopes[:] = np.minimum(slopes, _LEEWAY * slopes[:, found.sources])
    eyes = Eyes(wiener, ratio(detectors, np.sqrt(resting)), np.zeros(len(filters)))
    # Blinks all go one way, so they have a mean, unless a high-pass has taken it.
    levels = np.median(eyes.courses(work)[:, view.good], axis=1)
    means = filters @ (view.offsets / view.units + view.data.mean(axis=1))
    has_mean = np.linalg.norm(maps @ means) > np.linalg.norm(maps @ levels) / 2
    # A person who flags a component that is mostly something else wants it gone too.
    rows = evidence.unmixing[insisted]
    held, taken = (
        np.sum(view.filtered(each, *_TELLING_HZ) ** 2, axis=1)
        for each in (
            rows.astype(np.float32) @ work.working_copy,
            rows @ maps @ eyes.courses(work),
        )
    )
    is_left = (taken < held / 2) | ~np.isin(insisted, found.seeds)
    rest = np.array(insisted, int)[is_left].tolist()
    return [
        Eyes(wiener, eyes.detectors, levels * has_mean),
        Projection.of(evidence, rest),
    ]


def fields(evidence: Evidence, components: list[int]) -> Array:
    """Return the eyes' maps, each as large as its RMS."""
    return topographies(evidence, components, []).maps
