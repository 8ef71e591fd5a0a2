"""A Wiener filter that follows an artifact's activity in time, octave by octave."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._base import Array
from ..recording import OCTAVES_HZ, Octaves, gram_matrix, group_by_length, safe_divide
from ._subtraction import OutputBuffer

_CYCLES = 1.5  # an octave rings for about this long
_RESTING_HZ = 4.0  # slower octaves ring for so long that they may never see a rest
_GROWTH_MARGIN = 2.0  # how much faster noise may grow here than in the other directions
_DRIFT_HZ = 0.2  # below this, electrodes drift by more than eyes move
# Factors on the artifact's variance, up to 4 Hz and above it. What is left of a slow wave
# adds up in an average, and what is taken at 8 Hz may be alpha.
_SLOW_GAIN, _FAST_GAIN = 1.5, 0.65
# From this octave up, power over so many times the noise counts during an event.
_LOCAL_HZ, _LOCAL_EXCESS, _LOCAL_CYCLES = 2.0, 2.0, 4.5
_WHOLE = 20.0  # times the noise: a variance at which 95% goes
_OUTLIER = 6.0  # times the expected power: more is no part of the artifact or the noise
_FEWEST_MEANS = 10  # segments, to learn how their means vary


def wiener_estimate(
    readings: Array, variances: Array, noise: Array
) -> tuple[Array, Array]:
    """Return ``s = V (V + N)⁻¹ u``, and ``u' (V + N)⁻¹ u / n``, whose expected value is 1.

    Parameters
    ----------
    readings : ndarray, shape (..., n)
        The sources plus noise, ``u``.
    variances : ndarray, shape (..., n)
        The diagonal of the sources' covariance ``V``.
    noise : ndarray, shape (n, n)
        The noise's covariance ``N``.
    """
    total = noise + (variances[..., None] + 1e-30) * np.eye(len(noise))
    weighed = np.linalg.solve(total, readings[..., None])[..., 0]
    return variances * weighed, np.mean(weighed * readings, axis=-1)


@dataclass(frozen=True, eq=False)
class Wiener:
    """An artifact ``A s(t)``, whose sources are as large as their activity ``e(t)`` says.

    In each octave the filters read ``u = W x = s + n``. The noise has the covariance
    ``N``, and the sources the variances ``b e(t) + c``. While an event is present, by
    ``p(t)``, they have at least ``p (u² - 2 N)``, since blinks differ in their faster parts.
    The first axis of the last three arrays follows ``OCTAVES_HZ``.
    """

    maps: Array  # A
    filters: Array  # W
    noise: Array  # N
    slopes: Array  # b
    steady: Array  # c

    def courses(
        self,
        buffer: OutputBuffer,
        readings: Array,
        activity: Array,
        presence: Array | None = None,
    ) -> Array:
        """Return ``s``, given ``u``, ``e`` and ``p`` at the working rate."""
        courses = np.zeros(readings.shape, np.float32)
        for group in group_by_length(buffer.segments):
            bank = Octaves(group, buffer.sfreq)
            spectra, sums = (
                bank.spectra(readings),
                bank.running_sums(
                    activity if presence is None else np.vstack([activity, presence])
                ),
            )
            bank.join(
                [self._octave(bank, spectra, sums, j) for j in bank.indices], courses
            )
        return courses

    def _octave(self, bank: Octaves, spectra: Array, sums: Array, index: int) -> Array:
        # The mean of a short segment holds all the octaves that it cannot resolve.
        first = bank.indices[-2] + 1 if index == bank.indices[-1] else index
        noise, slopes, steady = (
            each[first : index + 1].sum(axis=0)
            for each in (self.noise, self.slopes, self.steady)
        )
        seen, envelopes = (
            bank.octave(spectra, index),
            bank.envelope(sums, index, _CYCLES),
        )
        activity, presence = envelopes[: len(noise)], envelopes[len(noise) :]
        variances = activity * slopes[:, None, None] + steady[:, None, None]
        if len(presence) and OCTAVES_HZ[index] >= _LOCAL_HZ:
            local = bank.smoothed(seen**2, _LOCAL_CYCLES)
            local -= _LOCAL_EXCESS * noise.diagonal()[:, None, None]
            variances = np.maximum(variances, presence * local)
        sources, distances = wiener_estimate(
            np.moveaxis(seen, 0, -1), np.moveaxis(variances, 0, -1), noise
        )
        # A pop or a new offset is far more than both together would give.
        outlying = (bank.smoothed(distances, _CYCLES) / _OUTLIER).clip(1)
        return np.moveaxis(sources, -1, 0) / outlying


def learn_wiener(
    buffer: OutputBuffer,
    good: Array,
    maps: Array,
    filters: Array,
    readings: Array,
    activity: Array,
    is_whole: Array | None = None,
) -> Wiener:
    """Learn ``N`` where the activity is low, and ``b`` from the rest of the power.

    ``activity`` counts in times the noise. ``readings`` has ``u``, and below it any
    signals without the artifact, which tell how the noise grows towards the slow
    octaves. ``is_whole`` marks the octaves and sources that go whatever their activity.
    """
    count, banks = (
        len(filters),
        [Octaves(g, buffer.sfreq) for g in group_by_length(buffer.segments)],
    )
    n_indices = max(len(bank.indices) for bank in banks) - 1
    prepared = [
        (bank, bank.spectra(readings), bank.running_sums(np.vstack([activity, good])))
        for bank in banks
        if len(bank.indices) >= n_indices
    ]
    noise = np.zeros((len(OCTAVES_HZ), count, count))
    slopes, steady = np.zeros((2, len(OCTAVES_HZ), count))
    resting, allowed = None, np.full(count, np.inf)
    for index, hertz in enumerate(OCTAVES_HZ):
        found = [
            (
                bank.octave(
                    spectra if hertz <= _RESTING_HZ else spectra[:count], index
                ),
                bank.envelope(sums, index, _CYCLES),
            )
            for bank, spectra, sums in prepared
            if index in bank.indices and (hertz or len(bank.segments) >= _FEWEST_MEANS)
        ]
        if not found:
            continue
        signals, envelopes = (
            np.hstack([part.reshape(len(part), -1) for part in each])
            for each in zip(*found, strict=True)
        )
        seen, active, counts = (
            signals[:count],
            envelopes[:-1],
            envelopes[-1] ** 4 + 1e-9,
        )
        at_rest = counts / (1 + active.max(axis=0)) ** 2
        own = gram_matrix(seen, at_rest / at_rest.sum())
        power, usual = (each @ counts / counts.sum() for each in (seen**2, active))
        levels = own.diagonal().copy()
        if hertz <= _RESTING_HZ and len(signals) > count:
            others = np.median(
                signals[count:, counts >= np.median(counts)] ** 2, axis=1
            )
            resting = resting or (levels, others)
            growth = _GROWTH_MARGIN * np.median(safe_divide(others, resting[1]))
            levels = np.minimum(levels, growth * resting[0])
        excess = (power - levels).clip(0)
        # Held steps double their power with each lower octave. More is drift.
        kept = np.minimum(excess, allowed) if 0 < hertz < _DRIFT_HZ else excess
        scale, allowed = np.sqrt(safe_divide(levels, own.diagonal())), 2 * kept
        noise[index] = own * np.outer(scale, scale) + np.diag(
            1e-6 * levels + excess - kept
        )
        gain = _SLOW_GAIN if hertz <= _RESTING_HZ else _FAST_GAIN
        slopes[index] = gain * safe_divide(kept, usual)
        if is_whole is not None:
            steady[index] = _WHOLE * noise[index].diagonal() * is_whole[index]
    return Wiener(maps, filters, noise, slopes, steady)
