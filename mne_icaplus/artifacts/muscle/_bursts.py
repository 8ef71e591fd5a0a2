"""A Wiener filter for each moment of a burst, against the quiet at each frequency."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg, ndimage

from ..._base import Array
from ...recording import safe_divide, whitening_matrices
from ._spectrum import FAST_HZ, broad_part

_QUIET = 1.5  # times the loudness of the quietest quarter of the frames
_LEAST_QUIET = 0.3  # of its power at the median fast frequency
_LOUDER = 1.6  # times the quiet: a direction in which bursts come
_MOST_DIRECTIONS = 24
_SPAN = 3  # frames, over which a burst's covariance is taken
_SURPRISE = 4


def _covariances(spectra: Array) -> Array:
    return (spectra @ spectra.conj().transpose(0, 2, 1)).real.astype(
        float
    ) / spectra.shape[2]


@dataclass(frozen=True)
class Bursts:
    """The directions in which bursts come, and the quiet that they stand out of."""

    patterns: Array
    filters: (
        Array  # (n_frequencies, n_directions, n_channels), each with the least noise
    )
    noise: Array  # what they let through of the quiet
    spectrum: Array  # of the bursts
    weights: Array  # of each frequency, in the evidence of a burst

    @classmethod
    def of(cls, sample: Array, hertz: Array) -> Bursts | None:
        """Learn from ``(n_frequencies, n_channels, n_frames)``; None if it has no bursts."""
        power = abs(sample) ** 2
        usual = np.median(power, axis=2, keepdims=True)
        levels = np.median(usual, axis=(1, 2))
        fast = (hertz >= FAST_HZ) & (levels > 1e-3 * levels[hertz >= FAST_HZ].max())
        if fast.sum() < 3:
            return None
        # The median frequency, so that a burst of gamma does not count.
        loudness = np.median(safe_divide(power[fast], usual[fast]), axis=0)
        loudness = np.sqrt(
            np.mean(
                safe_divide(loudness, np.percentile(loudness, 30, axis=1)[:, None])
                ** 2,
                axis=0,
            )
        )
        loudness = ndimage.maximum_filter1d(loudness, 3)
        is_quiet = loudness <= _QUIET * np.percentile(loudness, 25)
        if is_quiet.all():
            return None
        quiet, loud = (
            _covariances(sample[..., which]) for which in (is_quiet, ~is_quiet)
        )
        scale = safe_divide(fast, np.einsum("fii->f", quiet))
        whitener, colourer = whitening_matrices(
            np.tensordot(scale, quiet + 1e-3 * loud, 1), 1e-6
        )
        quiet, loud = (whitener @ each @ whitener.T for each in (quiet, loud))
        strengths, axes = linalg.eigh(np.tensordot(scale, loud, 1))
        axes = axes[:, strengths > _LOUDER][:, -_MOST_DIRECTIONS:]
        if not axes.size:
            return None

        # Few quiet frames give a rough covariance, which its neighbours steady.
        sizes = np.einsum("fii->f", quiet)[:, None, None] + 1e-30
        share = len(whitener) / (len(whitener) + is_quiet.sum())
        steadier = ndimage.uniform_filter1d(quiet / sizes, 7, axis=0) + 1e-3 * np.eye(
            len(whitener)
        ) / len(whitener)
        quiet = (1 - share) * quiet + share * steadier * sizes
        # Where the quiet is all but empty, any error in a burst's model would outweigh it.
        lacking = _LEAST_QUIET * np.median(sizes[fast]) - sizes
        quiet += lacking.clip(0) / len(whitener) * np.eye(len(whitener))
        seen = np.linalg.solve(quiet, np.broadcast_to(axes, (len(quiet), *axes.shape)))
        noise = np.linalg.inv(axes.T @ seen)
        filters = noise @ seen.transpose(0, 2, 1)
        excess = np.einsum(
            "fii->f", filters @ loud @ filters.transpose(0, 2, 1) - noise
        ).clip(1e-30)
        spectrum = broad_part(excess, hertz)
        spectrum /= spectrum[fast].max()
        clarity = fast * spectrum / np.einsum("fii->f", noise)
        weights = np.minimum(safe_divide(clarity, np.median(clarity[fast])), 1)
        return cls(
            colourer @ axes,
            (filters @ whitener).astype(np.float32),
            noise,
            spectrum,
            weights,
        )

    def within(self, spectra: Array) -> Array:
        """Return the muscle's part of ``(n_frequencies, n_channels, n_frames)``."""
        signals, used = self.filters @ spectra, self.weights > 0.2
        shares = self.weights[used] / self.weights[used].sum()
        scaled = signals[used] / np.sqrt(self.spectrum[used])[:, None, None]
        whitener, colourer = whitening_matrices(
            np.tensordot(shares / self.spectrum[used], self.noise[used], 1), 0
        )
        white = (whitener @ scaled).transpose(2, 1, 0)  # frame, direction, frequency
        local = ((white * shares) @ white.conj().transpose(0, 2, 1)).real
        powers, axes = np.linalg.eigh(ndimage.uniform_filter1d(local, _SPAN, axis=0))
        # What is strong at only a few frequencies is a rhythm, and no muscle.
        nearby = np.stack([np.roll(white, shift, axis=0) for shift in (-1, 0, 1)])
        along = np.mean(abs(axes.transpose(0, 2, 1) @ nearby) ** 2, axis=0)
        powers = np.minimum(powers, 1.5 * np.median(along, axis=2))
        chance = (1 + np.sqrt(len(whitener) * np.sum(shares**2) / _SPAN)) ** 2
        powers = np.where(powers > max(chance, 1.5), powers - 1, 0)
        axes = colourer @ axes
        active = np.flatnonzero(powers.any(axis=1))
        muscle = (axes[active] * powers[active, None]) @ axes[active].transpose(0, 2, 1)
        part = np.zeros_like(signals)
        for row in np.flatnonzero(self.spectrum > 1e-4) if len(active) else ():
            seen = signals[row][:, active].T
            seen = np.stack([seen.real, seen.imag], axis=2)
            weighed = np.linalg.solve(
                self.spectrum[row] * muscle + self.noise[row], seen
            )
            # A spike is far more than muscle and quiet together would give.
            surprise = np.sum(weighed * seen, axis=(1, 2)) / len(whitener)
            taken = (
                self.spectrum[row]
                * muscle
                @ weighed
                / np.maximum(surprise / _SURPRISE, 1)[:, None, None]
            )
            part[row][:, active] = (taken[..., 0] + 1j * taken[..., 1]).T
        return self.patterns.astype(np.float32) @ part
