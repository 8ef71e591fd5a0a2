"""What a cleaning did to a real recording, and the limits that it has to meet."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property

import mne
import numpy as np

from .._trial import RawOrEpochs
from ._events import (
    BEAT_HALF_WIDTH,
    BLINK_HALF_WIDTH,
    BLINK_HZ,
    HEART_HZ,
    bandpass,
    inside_recording,
    robust_std,
    windows_around,
)

#: The names of the scores. "loudest" is the largest growth of any second's amplitude.
MEASURES = ("eog left", "ecg left", "alpha lost", "changed", "mains left", "loudest")
_UNMEASURABLE = 0.5  # with a chance level over this, an artifact does not show at all
_MIN_EVENTS = 4
_NOISY_RATIO = 3  # a channel noisier than the median by more counts only this much
_BURST_POWER = 4  # an event this much stronger than the median one fell in a burst
_ALPHA_HZ = (8, 12)


def end_to_end(data: np.ndarray) -> np.ndarray:
    """Return (n_channels, n_samples). The epochs of a variant follow one another."""
    return np.hstack(list(data)) if data.ndim == 3 else data


def _shared_power(windows: np.ndarray) -> float:
    """Return the mean product of two different events' windows.

    The EEG under one event is unrelated to that under another, so this is the power
    of the locked average with no floor from the EEG.
    """
    count = len(windows)
    total = np.sum(windows.sum(axis=0) ** 2) - np.sum(windows**2)
    return float(total / (count * (count - 1)))


@dataclass(frozen=True)
class LockedAverage:
    """One artifact in a recording before it is cleaned.

    Attributes
    ----------
    samples : ndarray of int
        The events that are measured.
    height : float
        The average's peak, in standard deviations of the rest of the recording,
        with the channels weighted so as to show it best.
    chance : float
        The share that would seem left, at one standard error, if all had gone.
    """

    samples: np.ndarray
    height: float
    chance: float
    hertz: tuple[float, float]
    half_width: int
    scale: np.ndarray
    power: float


class Scorer:
    """Scores any number of cleanings of one recording, given its events in seconds."""

    def __init__(
        self, inst: RawOrEpochs, beats: np.ndarray, blinks: np.ndarray
    ) -> None:
        self.picks = mne.pick_types(inst.info, meg=True, eeg=True)
        self.sfreq, self.given = inst.info["sfreq"], self.rows_of(inst)
        kinds = np.array(inst.get_channel_types(self.picks))
        self.types = [np.flatnonzero(kinds == kind) for kind in dict.fromkeys(kinds)]
        self._beats, self._blinks = (
            np.round(times * self.sfreq).astype(int) for times in (beats, blinks)
        )
        found = {
            "ecg": self._locked(self._beats, HEART_HZ, BEAT_HALF_WIDTH),
            "eog": self._locked(self._blinks, BLINK_HZ, BLINK_HALF_WIDTH),
        }
        #: The artifacts that show in these channels at all, by class.
        self.locked = {kind: each for kind, each in found.items() if each}

    def rows_of(self, inst: RawOrEpochs) -> np.ndarray:
        """Return the (n_channels, n_samples) that are scored."""
        return end_to_end(inst.get_data(self.picks))

    def _scale(self, rows: np.ndarray) -> np.ndarray:
        """Return divisors that equalise the sensor types, and scale noisy channels down."""
        scale = robust_std(rows) / _NOISY_RATIO
        for own in self.types:
            scale[own] = np.maximum(scale[own], _NOISY_RATIO * np.median(scale[own]))
        return scale[:, None]

    def _locked(
        self, samples: np.ndarray, hertz: tuple[float, float], seconds: float
    ) -> LockedAverage | None:
        half_width = round(seconds * self.sfreq)
        samples = inside_recording(samples, half_width, self.given.shape[1])
        if len(samples) < _MIN_EVENTS:
            return None
        rows = bandpass(self.given, self.sfreq, hertz)
        rows /= (scale := self._scale(rows))
        windows = windows_around(rows, samples, half_width)
        energies = np.sum(windows**2, axis=(1, 2))
        outside_bursts = energies < _BURST_POWER * np.median(energies)
        samples, windows = samples[outside_bursts], windows[outside_bursts]
        if (power := _shared_power(windows)) <= 0:
            return None
        average, count = windows.mean(axis=0), len(samples)
        # Events differ in amplitude, which is not noise: project the average out.
        rest, way = (
            windows.reshape(count, -1),
            average.ravel() / np.linalg.norm(average),
        )
        rest = rest - np.outer(rest @ way, way)
        products = (rest @ rest.T)[np.triu_indices(count, 1)]
        chance = float(np.sqrt(products.std() / np.sqrt(len(products)) / power))
        if chance > _UNMEASURABLE:
            return None
        height = _height(rows, average, samples, half_width)
        return LockedAverage(samples, height, chance, hertz, half_width, scale, power)

    def left(self, kind: str, rows: np.ndarray) -> float:
        """Return the amplitude of an artifact's average in these rows, over the input's."""
        held = self.locked[kind]
        rows = bandpass(rows, self.sfreq, held.hertz) / held.scale
        power = _shared_power(windows_around(rows, held.samples, held.half_width))
        return float(np.sqrt(max(power, 0) / held.power))

    def _seconds(self, rows: np.ndarray) -> np.ndarray:
        """Return the (n_types, n_seconds) RMS, with each second's offsets taken out."""
        length = round(self.sfreq)
        pieces = rows[:, : rows.shape[1] // length * length]
        power = pieces.reshape(len(rows), -1, length).var(axis=2)
        return np.sqrt([power[own].mean(axis=0) for own in self.types])

    def _amplitude_ratios(self, rows: np.ndarray) -> np.ndarray:
        """Return each second's RMS over that of the input, in its worst sensor type."""
        before = self._seconds(self.given)
        silence = 1e-3 * np.median(before, axis=1, keepdims=True)
        return (self._seconds(rows) / np.maximum(before, silence)).max(axis=0)

    @cached_property
    def _alpha(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The third of the channels richest in alpha, their SDs, and their scaled alpha."""
        alpha = bandpass(self.given, self.sfreq, _ALPHA_HZ)
        sizes = robust_std(alpha)
        with np.errstate(invalid="ignore"):
            share = np.nan_to_num(
                sizes / robust_std(bandpass(self.given, self.sfreq, (1, 40)))
            )
        own = np.argsort(share)[-max(1, len(share) // 3) :]
        return own, sizes[own, None], alpha[own] / sizes[own, None]

    def _alpha_lost(self, rows: np.ndarray) -> float:
        """Return the share of the alpha's power that was removed, in the median second.

        What is locked to the heart is not alpha, and most seconds have no blink.
        """
        own, sizes, alpha = self._alpha
        lost = bandpass(self.given[own] - rows[own], self.sfreq, _ALPHA_HZ) / sizes
        half_width = round(2 * BEAT_HALF_WIDTH * self.sfreq)
        if len(beats := inside_recording(self._beats, half_width, lost.shape[1])):
            average = windows_around(lost, beats, half_width).mean(axis=0)
            for beat in beats:
                lost[:, beat - half_width : beat + half_width + 1] -= average
        starts = np.arange(0, lost.shape[1], round(self.sfreq))
        powers = [np.add.reduceat(np.sum(x**2, axis=0), starts) for x in (lost, alpha)]
        return float(np.median(powers[0] / powers[1]))

    def changed(self, cleaned: RawOrEpochs) -> float:
        """Return the power of the change over the input's, from 1 to 20 Hz."""
        given, rows = (
            bandpass(each, self.sfreq, BLINK_HZ)
            for each in (self.given, self.rows_of(cleaned))
        )
        return float(np.sum((given - rows) ** 2) / np.sum(given**2))

    def __call__(self, cleaned: RawOrEpochs) -> dict[str, float]:
        """Score a cleaned recording. A measure that does not apply is left out."""
        rows = self.rows_of(cleaned)
        if rows.shape != self.given.shape or not np.isfinite(rows).all():
            raise ValueError("The cleaned data have another shape, or are not finite.")
        return {
            **{f"{kind} left": self.left(kind, rows) for kind in self.locked},
            "loudest": float(self._amplitude_ratios(rows).max()),
            "alpha lost": self._alpha_lost(rows),
        }


def _height(
    rows: np.ndarray, average: np.ndarray, samples: np.ndarray, half_width: int
) -> float:
    """Return an average's peak in standard deviations, in the channels' best weighted sum.

    The weights come from the even events and the peak from the odd, so that noise
    in the average cannot pass for height.
    """
    peak = np.argmax(np.sum(average**2, axis=0))
    even, odd = (
        rows[:, samples[i::2] + peak - half_width].mean(axis=1) for i in (0, 1)
    )
    some = rows[:, :: 1 + rows.shape[1] // 10_000]
    power = np.sum(some**2, axis=0)
    covariance = np.cov(some[:, power < _BURST_POWER * np.median(power)])
    covariance += 1e-3 * np.median(np.diag(covariance)) * np.eye(len(rows))
    weights = np.linalg.solve(covariance, even)
    return float(weights @ odd / robust_std(weights @ some))


#: With more than this left, and more than the target, silence is a fault of its own.
_WORTH_A_DOUBT = 0.3
#: An artifact is evident if one event is this many standard deviations high, in the channels'
#: best weighted sum, and if chance alone would not make more than this seem left.
_MIN_HEIGHT, _MAX_CHANCE = 2.5, 0.25
_FEW_CHANNELS = 8  # so few cannot tell a blink from the brain as well
Limits = dict[str, float]


def limits_for(
    lab: str, locked: Mapping[str, LockedAverage], n_channels: int
) -> Limits:
    """Return the most that each measure may be. Only an evident artifact has a limit.

    Infants' hearts count however low they are. With few events, a limit is widened
    to what chance alone gives at two standard errors of the power.
    """
    targets = {
        "ecg": 0.35 if lab in ("infants", "neonates") else 0.2,
        "eog": 0.25 if n_channels <= _FEW_CHANNELS else 0.15,
    }
    left = {
        f"{kind} left": max(targets[kind], 2**0.5 * each.chance)
        for kind, each in locked.items()
        if each.chance <= _MAX_CHANCE
        and (each.height >= _MIN_HEIGHT or lab == "infants")
    }
    return left | {
        "loudest": 1.5,
        "changed": 0.1,
        "alpha lost": 0.05,
        "mains left": 0.05,
    }


def evident(limits: Limits) -> list[str]:
    """List the classes, of "ecg" and "eog", that are evident."""
    return [kind for kind in ("ecg", "eog") if f"{kind} left" in limits]


def silent_misses(
    limits: Limits, scores: Mapping[str, float], doubts: Collection[str]
) -> list[str]:
    """List the evident artifacts of which much is left, with no doubt on that topic."""
    return [
        kind
        for kind in evident(limits)
        if scores[f"{kind} left"] > max(limits[f"{kind} left"], _WORTH_A_DOUBT)
        and kind not in doubts
    ]
