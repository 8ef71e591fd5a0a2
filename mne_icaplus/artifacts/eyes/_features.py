"""Measure a candidate for the eyes: a spatial filter, and the time course that it reads."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..._base import Array
from ...recording import Frames, excerpt, gram_matrix, kurtosis, safe_divide
from .._evidence import ICASources
from ._events import BLINK_HZ, SPIKE_HZ, Peaks, saccade_features

# On fewer channels, the eyes too can show on one alone. A gaze has two poles.
_FEWEST_FOR_BLINKS, _FEWEST_FOR_GAZE = 8, 5
_EXCERPT_SECONDS = 300  # enough to measure the slow band
_GAZE_HZ, _RHYTHMS_HZ = (0.2, 1.5), (3, 13)
_FILTERED_OUT = 0.05  # no EEG has less power in a slow band, against its rhythms'
_RATE = 32  # holds the band below 10 Hz
_BLINK_SECONDS = 0.4
_BUSY = 3  # times the usual power of the channels, which the EEG reaches by itself
_MISFIT = 0.25  # of a blink's power: its topography leaves less unexplained


@dataclass(frozen=True, eq=False)
class Candidate:
    """One time course that may be the eyes."""

    spatial_filter: Array
    peaks: Peaks
    weights: Array  # how well each peak passes as one of the recording's blinks
    blink_map: Array  # the channels at the usual such peak
    source_map: Array  # their regression on the whole time course
    features: dict[str, float]


class SlowBand:
    """The channels from 1 to 10 Hz, in which the eyes are judged."""

    def __init__(self, ica_sources: ICASources) -> None:
        self.ica_sources, recording = ica_sources, ica_sources.recording
        self.step = max(1, int(recording.sfreq / _RATE))
        self.channels = recording.filtered(ica_sources.channels, None, BLINK_HZ)
        self.thinned = self.channels[:, :: self.step]
        self.covariance = gram_matrix(self.thinned)
        self.eog = recording.filtered(recording.references["eog"], 1, BLINK_HZ)
        self._scaled = self.scaled(self.thinned)
        self._power = np.einsum("ij,ij->j", self._scaled, self._scaled)
        # The header may be wrong, so the spectrum says where the high-pass is.
        frames, spectrum = (
            recording.full_frames,
            np.median(recording.full_spectra, axis=0),
        )
        level = np.median(spectrum[frames.between(*_RHYTHMS_HZ)].tolist() or 0)
        passed = frames.frequencies[spectrum >= 5 * _FILTERED_OUT * level]
        edge = 1.2 * passed[passed >= 1].min(initial=BLINK_HZ / 2)
        self.high_pass = round(2 * edge) / 2 if edge > 1.6 else 1.0
        held = spectrum[frames.between(*_GAZE_HZ)]
        self._has_gaze = bool(held.size and held.mean() >= _FILTERED_OUT * level)

    def scaled(self, maps: Array) -> Array:
        """Return ``(n_channels, n)`` values over the background, under any reference."""
        return self.ica_sources.unreferenced(maps) * self.ica_sources.scales[:, None]

    def measure(self, filters: Array, maps: Array) -> list[Candidate]:
        """Measure ``(n, n_channels)`` filters, whose topographies are ``(n_channels, n)``."""
        recording, rows = self.ica_sources.recording, filters.astype(np.float32)
        bands, slows = rows @ self.ica_sources.channels, rows @ self.channels
        fasts, found = recording.filtered(bands, *SPIKE_HZ), []
        where = recording.good, recording.good_segments, recording.sfreq, self.high_pass
        sizes = abs(self.scaled(maps)).max(axis=0)
        for index, gaze in enumerate(self._gaze(rows, sizes)):
            band, slow = bands[index], slows[index]
            peaks = Peaks.of(slow, fasts[index], *where)
            weights, blink_map, features = self._blinks(peaks)
            features |= saccade_features(band, *where) | gaze
            features |= self._time_course(peaks, weights, band, slow, sizes[index])
            features |= self._eog(slow, maps[:, index])
            features["focality"] = self._focality(maps[:, index], _FEWEST_FOR_GAZE)
            found.append(
                Candidate(
                    filters[index], peaks, weights, blink_map, maps[:, index], features
                )
            )
        return found

    def _blinks(self, peaks: Peaks) -> tuple[Array, Array, dict[str, float]]:
        """Weigh each peak by its time course and by its topography, and sum them up."""
        at_peaks = self.channels[:, peaks.samples] * (peaks.usual / peaks.heights)
        first = peaks.blink_like * peaks.is_usual
        blink_map = at_peaks @ first / first.sum()
        scaled, pattern = self.scaled(at_peaks), self.scaled(blink_map[:, None])[:, 0]
        direction = safe_divide(pattern, float(np.linalg.norm(pattern)))
        cosines = safe_divide(direction @ scaled, np.linalg.norm(scaled, axis=0))
        passes = peaks.blink_like * cosines.clip(0) ** 2
        passes = passes / (1 + (self._misfits(direction, peaks) / _MISFIT) ** 2) + 1e-9
        weights = passes * peaks.is_usual
        features = {
            "blink_quality": np.average(passes, weights=weights**2),
            "blink_count": weights.sum() ** 2 / (weights @ weights),
            "blink_height": np.average(peaks.heights, weights=weights)
            / peaks.background,
            "blink_rise_ms": _rise_ms(weights @ peaks.shapes, self.ica_sources.sfreq),
            "blink_focality": self._focality(blink_map, _FEWEST_FOR_BLINKS),
            "event_size": abs(pattern).max(),
        }
        return weights, at_peaks @ weights / weights.sum(), features

    def _misfits(self, direction: Array, peaks: Peaks) -> Array:
        """Return the unusual power off a topography at each peak, over the power on it.

        A blink has one topography. A discharge spreads, and a movement has many.
        """
        recording, along = (
            self.ica_sources.recording,
            (direction.astype("f4") @ self._scaled) ** 2,
        )
        width = max(1, round(_BLINK_SECONDS * recording.sfreq / self.step))
        on, off = ndimage.uniform_filter1d([along, self._power - along], width)
        usual, at = np.median(off[off > 0].tolist() or 0), peaks.samples // self.step
        return safe_divide(off[at] - _BUSY * usual, on[at]).clip(0, 1e3)

    def _time_course(
        self, peaks: Peaks, weights: Array, band: Array, slow: Array, size: float
    ) -> dict[str, float]:
        recording, usual = self.ica_sources.recording, peaks.is_usual
        thinned = slow[recording.good][:: self.step]
        own = usual * (peaks.heights > 0) + 1e-12
        shape = own @ peaks.shapes / own.sum()
        near = np.arange(-len(shape) // 4, len(shape) // 4 + 1)
        sharp = band[(peaks.samples[:, None] + near).clip(0, len(band) - 1)]
        sharp = np.median(sharp[weights >= weights.max() / 3], axis=0)
        most = 1.5 * peaks.usual  # so that one outsize peak makes no kurtosis
        return {
            "slow_kurtosis": float(kurtosis(thinned.clip(-most, most))),
            "slow_share": float(safe_divide(slow @ slow, band @ band)),
            "n_events": peaks.count,
            "swing": size * max(peaks.usual, np.ptp(np.percentile(thinned, [1, 99]))),
            "event_rise_ms": _rise_ms(sharp, recording.sfreq),
            "event_sloth_ms": _rise_ms(shape, recording.sfreq),
            "event_rebound": -shape.min(),
            "event_one_sided": own.sum() / usual.sum(),
            "event_spike": np.average(peaks.spikes, weights=usual),
            "rhythm": np.average(peaks.rhythms, weights=usual),
            "blink_shape": np.average(peaks.likeness, weights=own),
        }

    def _gaze(self, filters: Array, sizes: Array) -> list[dict[str, float]]:
        """Measure a held gaze, which lies below the band of the fit."""
        recording = self.ica_sources.recording
        samples, stretches = excerpt(
            recording.good_segments, round(_EXCERPT_SECONDS * recording.sfreq)
        )
        frames = Frames(stretches, recording.sfreq, 4.0)
        power = frames.power(filters @ recording.without_line_noise[:, samples])
        held, faster = (
            power[:, frames.between(*x)].sum(axis=1) for x in (_GAZE_HZ, _RHYTHMS_HZ)
        )
        shares = safe_divide(held, held + faster) + (0 if self._has_gaze else np.nan)
        amplitudes = np.sqrt(2 * held / frames.length) * sizes + 0 * shares
        return [
            {"gaze_share": share, "gaze_size": amplitude}
            for share, amplitude in zip(shares, amplitudes, strict=True)
        ]

    def _eog(self, slow: Array, source_map: Array) -> dict[str, float]:
        """Compare with the EOG, which records less of the brain than the scalp does."""
        recording, correlation, gain = self.ica_sources.recording, np.nan, np.nan
        if len(self.eog):
            overlaps, length = abs(self.eog @ slow), float(np.linalg.norm(slow))
            correlation = safe_divide(
                overlaps, np.linalg.norm(self.eog, axis=1) * length
            ).max()
            if (
                volts := abs(source_map * recording.units)[recording.types == "eeg"]
            ).any():
                gain = float(safe_divide(overlaps.max(), length**2 * volts.max()))
        return {"eog_correlation": correlation, "eog_gain": gain}

    def _focality(self, values: Array, fewest: int) -> float:
        """Return the share of a topography's power that lies on one scalp channel."""
        powers = self.scaled(values[:, None])[self.ica_sources.types != "eog"] ** 2
        is_known = len(powers) >= fewest
        return float(safe_divide(powers.max(), powers.sum())) if is_known else np.nan


def _rise_ms(shape: Array, sfreq: float) -> float:
    """Return the time in which a shape would cover its range, at its steepest."""
    return 1000 * float(
        safe_divide(np.ptp(shape), abs(np.diff(shape)).max(initial=0) * sfreq)
    )
