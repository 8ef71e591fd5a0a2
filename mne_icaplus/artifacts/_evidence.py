"""A recording seen through an ICA: what every artifact class reasons from."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from .._base import Array
from ..recording import HIGH_PASS_HZ, Frames, gram_matrix, robust_scale, safe_divide
from ._matching import Match

Finding = TypeVar("Finding")

_KURTOSIS_SAMPLES = 150_000
_FEWEST_TO_AVERAGE = 8
_NOISY = 4  # times the background; the forehead of a person who blinks much has less


class ICASources:
    """The components of a view. Nothing here changes once it has been worked out."""

    def __init__(self, matched: Match, *, high_pass: bool = False) -> None:
        self.recording, self.changes = matched.recording, matched.changes
        self.unmixing, self.mixing, self.offset = (
            matched.unmixing,
            matched.mixing,
            matched.offset,
        )
        self.n_components = len(self.unmixing)
        self.info, self.picks = self.recording.samples.inst.info, self.recording.picks
        self.sfreq, self.good, self.types = (
            self.recording.sfreq,
            self.recording.good,
            self.recording.types,
        )
        self._high_pass = high_pass
        self._findings: dict[Any, Any] = {}

    def once(self, find: Callable[[ICASources], Finding]) -> Finding:
        """Return what a class finds here, which its removal and check need again."""
        if find not in self._findings:
            self._findings[find] = find(self)
        return self._findings[find]

    def unmix(self, channels: Array) -> Array:
        """Return the components of anything that is shaped like the working copy."""
        return self.unmixing.astype(np.float32) @ channels

    @cached_property
    def channels(self) -> Array:
        """The channels from 1 to 40 Hz, which every usual rate holds, without the mains."""
        return self.recording.filtered(self.recording.without_line_noise, 1, 40)

    def band(self, samples: Array) -> Array:
        """Return the components of those, at some samples."""
        return self.unmix(np.take(self.channels, samples, axis=1))

    @cached_property
    def powers(self) -> Array:
        """Each component's mean square from 1 to 40 Hz."""
        covariance = gram_matrix(self.channels) / self.good.sum()
        return np.sum(self.unmixing @ covariance * self.unmixing, axis=1).clip(0)

    @cached_property
    def kurtosis(self) -> Array:
        """The excess kurtosis of each source, over the recording's own good samples."""
        recording = self.recording
        good = recording.full_timeline.good
        kept = np.flatnonzero(good)[:: -(-good.sum() // _KURTOSIS_SAMPLES) | 1]
        drift = None
        if self._high_pass and recording.has_drift:
            drift = self.unmix(recording.data)
            drift -= recording.filtered(drift, HIGH_PASS_HZ, None)
        sums = np.zeros((4, self.n_components))
        for block in recording.samples.blocks():
            here = kept[slice(*np.searchsorted(kept, [block.start, block.stop]))]
            values = self.unmixing @ recording.read_full(block, here - block.start)
            if drift is not None:  # it is slow, so the nearest sample serves
                values -= drift[:, recording.nearest(here)]
            squares = values * values
            sums += [
                values.sum(1),
                squares.sum(1),
                np.einsum("ij,ij->i", squares, values),
                np.einsum("ij,ij->i", squares, squares),
            ]
        mean, second, third, fourth = sums / len(kept)
        variance = second - mean**2
        central = fourth - 4 * mean * third + 6 * mean**2 * second - 3 * mean**4
        return np.where(variance > 0, safe_divide(central, variance**2) - 3, 0)

    @property
    def frames(self) -> Frames:
        """The windows of the spectra, at the recording's own rate."""
        return self.recording.full_frames

    @cached_property
    def spectra(self) -> Array:
        """The power of each source at ``frames.frequencies``."""
        return self.frames.power_of(
            lambda span: self.unmixing @ self.recording.read_full(span)
        )

    def power_between(self, low: float, high: float) -> Array:
        """Return each source's power in a band."""
        return self.spectra[:, self.frames.between(low, high)].sum(axis=1)

    def unreferenced(self, maps: Array) -> Array:
        """Return maps as under an average reference, if the cap is large enough for one."""
        is_eeg = self.types == "eeg"
        if is_eeg.sum() < _FEWEST_TO_AVERAGE:
            return maps
        return maps - is_eeg[:, None] * maps[is_eeg].mean(axis=0)

    @cached_property
    def background(self) -> Array:
        """For each channel, the usual 1-40 Hz amplitude of the median one of its type."""
        quiet = robust_scale(self.band(self._spread))
        each = np.linalg.norm(self.unreferenced(self.mixing) * quiet, axis=1)
        medians = {
            kind: np.median(each[self.types == kind]) for kind in set(self.types)
        }
        return np.array([medians[kind] for kind in self.types])

    @cached_property
    def scales(self) -> Array:
        """What brings each channel to units of that background, or of its own if it is noisy.

        Chance correlations with a noisy channel would otherwise fill every map.
        """
        own = robust_scale(self.unreferenced(self.channels[:, self._spread]))
        return safe_divide(1, np.maximum(self.background, own / _NOISY)).astype(
            np.float32
        )

    @property
    def _spread(self) -> Array:
        """Some thousands of good samples from all over the recording."""
        good = np.flatnonzero(self.good)
        return good[:: max(1, len(good) // 3000) | 1]

    @cached_property
    def maps(self) -> Array:
        """The mixing matrix, in units of that background."""
        return safe_divide(self.mixing, self.background[:, None])

    @cached_property
    def focality(self) -> Array:
        """The share of each map's power that lies on its strongest channel."""
        return safe_divide(np.max(self.maps**2, axis=0), np.sum(self.maps**2, axis=0))

    def map_powers(self, index: int) -> Array:
        """Return a map's power on each channel, whatever the reference."""
        weights, is_eeg = self.maps[:, index], self.types == "eeg"
        return (
            weights - is_eeg * (np.median(weights[is_eeg]) if is_eeg.any() else 0)
        ) ** 2

    def strongest_channel(self, index: int) -> str:
        """Return the name of the channel on which a component is strongest."""
        return self.recording.names[self.map_powers(index).argmax()]
