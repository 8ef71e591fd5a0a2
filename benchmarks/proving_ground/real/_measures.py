"""What a cleaning did to a real recording, by the judges' beats and blinks."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import mne
import numpy as np

from .._trial import Recording
from ._signals import (
    BEAT_REACH,
    BLINK_HZ,
    BLINK_REACH,
    HEART_HZ,
    band,
    cuts,
    spread,
    with_room,
)

_UNMEASURABLE = 0.5  # with a chance level over this, an artifact does not show at all
_FEWEST_EVENTS = 4
_NOISY_SPREADS = 3  # a channel noisier than the median by more counts only this much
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
class Locked:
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
    reach: int
    scale: np.ndarray
    power: float


class Scorer:
    """Scores any number of cleanings of one recording, given its events in seconds."""

    def __init__(self, inst: Recording, beats: np.ndarray, blinks: np.ndarray) -> None:
        self.picks = mne.pick_types(inst.info, meg=True, eeg=True)
        self.sfreq, self.given = inst.info["sfreq"], self.rows_of(inst)
        kinds = np.array(inst.get_channel_types(self.picks))
        self.types = [np.flatnonzero(kinds == kind) for kind in dict.fromkeys(kinds)]
        self._beats, self._blinks = (
            np.round(times * self.sfreq).astype(int) for times in (beats, blinks)
        )
        found = {
            "ecg": self._locked(self._beats, HEART_HZ, BEAT_REACH),
            "eog": self._locked(self._blinks, BLINK_HZ, BLINK_REACH),
        }
        #: The artifacts that show in these channels at all, by class.
        self.locked = {kind: each for kind, each in found.items() if each}

    def rows_of(self, inst: Recording) -> np.ndarray:
        """Return the (n_channels, n_samples) that are scored."""
        return end_to_end(inst.get_data(self.picks))

    def _scale(self, rows: np.ndarray) -> np.ndarray:
        """Return divisors that put sensor types on a par, and tame noisy channels."""
        scale = spread(rows) / _NOISY_SPREADS
        for own in self.types:
            scale[own] = np.maximum(scale[own], _NOISY_SPREADS * np.median(scale[own]))
        return scale[:, None]

    def _locked(
        self, samples: np.ndarray, hertz: tuple[float, float], seconds: float
    ) -> Locked | None:
        reach = round(seconds * self.sfreq)
        samples = with_room(samples, reach, self.given.shape[1])
        if len(samples) < _FEWEST_EVENTS:
            return None
        rows = band(self.given, self.sfreq, hertz)
        rows /= (scale := self._scale(rows))
        windows = cuts(rows, samples, reach)
        energies = np.sum(windows**2, axis=(1, 2))
        is_calm = energies < _BURST_POWER * np.median(energies)
        samples, windows = samples[is_calm], windows[is_calm]
        if (power := _shared_power(windows)) <= 0:
            return None
        average, count = windows.mean(axis=0), len(samples)
        # Events differ in size, and that is not EEG: take out each one's own.
        rest, way = (
            windows.reshape(count, -1),
            average.ravel() / np.linalg.norm(average),
        )
        rest = rest - np.outer(rest @ way, way)
        products = (rest @ rest.T)[np.triu_indices(count, 1)]
        chance = float(np.sqrt(products.std() / np.sqrt(len(products)) / power))
        if chance > _UNMEASURABLE:
            return None
        height = _height(rows, average, samples, reach)
        return Locked(samples, height, chance, hertz, reach, scale, power)

    def left(self, kind: str, rows: np.ndarray) -> float:
        """Return the size of an artifact's locked average in these rows, over the input's."""
        held = self.locked[kind]
        rows = band(rows, self.sfreq, held.hertz) / held.scale
        power = _shared_power(cuts(rows, held.samples, held.reach))
        return float(np.sqrt(max(power, 0) / held.power))

    def _seconds(self, rows: np.ndarray) -> np.ndarray:
        """Return the (n_types, n_seconds) RMS, with each second's offsets taken out."""
        length = round(self.sfreq)
        pieces = rows[:, : rows.shape[1] // length * length]
        power = pieces.reshape(len(rows), -1, length).var(axis=2)
        return np.sqrt([power[own].mean(axis=0) for own in self.types])

    def loudness(self, rows: np.ndarray) -> np.ndarray:
        """Return each second's size over that of the input, in its worst sensor type."""
        before = self._seconds(self.given)
        silence = 1e-3 * np.median(before, axis=1, keepdims=True)
        return (self._seconds(rows) / np.maximum(before, silence)).max(axis=0)

    @cached_property
    def _alpha(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The third of the channels richest in alpha, their sizes, and their alpha."""
        alpha = band(self.given, self.sfreq, _ALPHA_HZ)
        sizes = spread(alpha)
        with np.errstate(invalid="ignore"):
            share = np.nan_to_num(sizes / spread(band(self.given, self.sfreq, (1, 40))))
        own = np.argsort(share)[-max(1, len(share) // 3) :]
        return own, sizes[own, None], alpha[own] / sizes[own, None]

    def _alpha_lost(self, rows: np.ndarray) -> float:
        """Return the share of the alpha's power that was removed, in the median second.

        What is locked to the heart is not alpha, and most seconds have no blink.
        """
        own, sizes, alpha = self._alpha
        lost = band(self.given[own] - rows[own], self.sfreq, _ALPHA_HZ) / sizes
        reach = round(2 * BEAT_REACH * self.sfreq)
        if len(beats := with_room(self._beats, reach, lost.shape[1])):
            average = cuts(lost, beats, reach).mean(axis=0)
            for beat in beats:
                lost[:, beat - reach : beat + reach + 1] -= average
        starts = np.arange(0, lost.shape[1], round(self.sfreq))
        powers = [np.add.reduceat(np.sum(x**2, axis=0), starts) for x in (lost, alpha)]
        return float(np.median(powers[0] / powers[1]))

    def changed(self, cleaned: Recording) -> float:
        """Return the power of the change over the input's, from 1 to 20 Hz."""
        given, rows = (
            band(each, self.sfreq, BLINK_HZ)
            for each in (self.given, self.rows_of(cleaned))
        )
        return float(np.sum((given - rows) ** 2) / np.sum(given**2))

    def __call__(self, cleaned: Recording) -> dict[str, float]:
        """Score a cleaned recording. A measure that does not apply is left out."""
        rows = self.rows_of(cleaned)
        if rows.shape != self.given.shape or not np.isfinite(rows).all():
            raise ValueError("The cleaned data have another shape, or are not finite.")
        return {
            **{f"{kind} left": self.left(kind, rows) for kind in self.locked},
            "loudest": float(self.loudness(rows).max()),
            "alpha lost": self._alpha_lost(rows),
        }


def _height(
    rows: np.ndarray, average: np.ndarray, samples: np.ndarray, reach: int
) -> float:
    """Return an average's peak over the spread, in the channels' best weighted sum.

    The weights come from the even events and the peak from the odd, so that noise
    in the average cannot pass for height.
    """
    peak = np.argmax(np.sum(average**2, axis=0))
    even, odd = (rows[:, samples[i::2] + peak - reach].mean(axis=1) for i in (0, 1))
    some = rows[:, :: 1 + rows.shape[1] // 10_000]
    loudness = np.sum(some**2, axis=0)
    covariance = np.cov(some[:, loudness < _BURST_POWER * np.median(loudness)])
    covariance += 1e-3 * np.median(np.diag(covariance)) * np.eye(len(rows))
    weights = np.linalg.solve(covariance, even)
    return float(weights @ odd / spread(weights @ some))
