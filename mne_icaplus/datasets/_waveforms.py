"""Simulated time courses: sources of a given kurtosis, brain rhythms, artifacts."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import optimize, signal, stats

from .._base import Array

# The latency (s), width (s) and height of the P, Q, R, S and T waves of an adult.
_ECG_WAVES = (
    (-0.17, 0.025, 0.12),
    (-0.03, 0.01, -0.15),
    (0, 0.011, 1),
    (0.03, 0.011, -0.3),
    (0.26, 0.05, 0.25),
)


def simulate_sources(kurtoses: Sequence[float], n_samples: int, seed: int = 0) -> Array:
    """Draw independent sources from generalised Gaussian densities.

    Parameters
    ----------
    kurtoses : list of float
        The excess kurtosis of each: 3 is Laplace, 0 Gaussian and -1.2 uniform.
    n_samples : int
        The length.
    seed : int
        The seed of the draw.

    Returns
    -------
    sources : ndarray, shape (len(kurtoses), n_samples)
        With zero mean and unit variance.
    """
    rng, rows = np.random.default_rng(seed), []
    for kurtosis in kurtoses:
        if not -1.2 <= kurtosis <= 1000:
            raise ValueError(f"A kurtosis must lie in [-1.2, 1000], but is {kurtosis}.")
        if kurtosis < -1.19:
            rows.append(rng.uniform(size=n_samples))
            continue
        shape = optimize.brentq(
            lambda b, k: stats.gennorm.stats(b, moments="k") - k, 0.2, 100, (kurtosis,)
        )
        rows.append(stats.gennorm.rvs(shape, size=n_samples, random_state=rng))
    return stats.zscore(np.array(rows), axis=1)


def _coloured_noise(
    rng: np.random.Generator, times: Array, gain: Array, n_rows: int
) -> Array:
    spectra = np.fft.rfft(rng.standard_normal((n_rows, len(times))))
    return stats.zscore(np.fft.irfft(spectra * gain, len(times)), axis=1)


def _frequencies(times: Array) -> Array:
    return np.fft.rfftfreq(len(times), times[1])


def _slow_noise(
    rng: np.random.Generator, times: Array, freq: float, n_rows: int
) -> Array:
    gain = 1 / (1 + (_frequencies(times) / freq) ** 4)
    return _coloured_noise(rng, times, gain, n_rows)


def brain(rng: np.random.Generator, times: Array, has_alpha: Array) -> Array:
    """Return 1/f sources whose amplitude waxes and wanes, some with an alpha rhythm."""
    freq, n_rows = _frequencies(times), len(has_alpha)
    pink = 1 / np.sqrt((1 + freq) * (1 + (freq / 30) ** 2))
    alpha = np.exp(-((freq - rng.uniform(9, 11, (n_rows, 1))) ** 2) / 1.5)
    rows = _coloured_noise(rng, times, pink + 1.5 * has_alpha[:, None] * alpha, n_rows)
    return rows * np.exp(0.25 * _slow_noise(rng, times, 0.5, n_rows))


def _onsets(rng: np.random.Generator, times: Array, low: float, high: float) -> Array:
    onsets = np.cumsum(rng.uniform(low, high, int(times[-1] / low) + 1))
    return onsets[onsets < times[-1]]


def blinks(rng: np.random.Generator, times: Array) -> Array:
    """Return pulses of height about 1, which rise faster than they fall."""
    out = np.zeros_like(times)
    for onset in _onsets(rng, times, 1.5, 6):
        width = rng.uniform(0.8, 1.2) * np.where(times < onset, 0.05, 0.09)
        out += rng.uniform(0.7, 1.3) * np.exp(-(((times - onset) / width) ** 2) / 2)
    return out


def saccades(rng: np.random.Generator, times: Array) -> Array:
    """Return horizontal saccades to either side and back."""
    out = np.zeros_like(times)
    for onset in _onsets(rng, times, 3, 8):
        edges = (times - onset) / 0.02, (times - onset - rng.uniform(0.4, 1.2)) / 0.02
        out += rng.choice([-0.5, 0.5]) * (np.tanh(edges[0]) - np.tanh(edges[1]))
    return out


def heartbeats(rng: np.random.Generator, times: Array, rate: float) -> Array:
    """Return an ECG of height 1, whose intervals vary by a few percent."""
    period, out = 60 / rate, np.zeros_like(times)
    time_scale = min(
        1.0, np.sqrt(period / 0.85)
    )  # waves shorten as in Bazett's formula
    for beat in _onsets(rng, times, 0.96 * period, 1.04 * period):
        near = slice(*np.searchsorted(times, [beat - 0.4, beat + 0.6]))
        for delay, width, height in _ECG_WAVES:
            lag = (times[near] - beat) / time_scale - delay
            out[near] += height * np.exp(-((lag / width) ** 2) / 2)
    return out


def line_noise(
    rng: np.random.Generator, times: Array, freq: float, n_channels: int
) -> Array:
    """Return line noise whose phase drifts, and differs between the channels."""
    phase = 2 * np.pi * freq * times + _slow_noise(rng, times, 0.05, 1)
    shifts = rng.normal(0, 0.5, (n_channels, 1))
    return rng.uniform(0.5, 1.5, (n_channels, 1)) * np.sin(phase + shifts)


def muscle(rng: np.random.Generator, times: Array) -> Array:
    """Return bursts of noise above 20 Hz."""
    freq = _frequencies(times)
    noise = _coloured_noise(rng, times, freq**2 / (freq**2 + 25**2), 1)[0]
    bursts = sum(
        np.exp(-(((times - at) / 0.6) ** 4)) for at in _onsets(rng, times, 4, 10)
    )
    return noise * (0.1 + bursts)


def pops(rng: np.random.Generator, times: Array) -> Array:
    """Return sudden steps that decay in a tenth of a second."""
    impulses = np.zeros_like(times)
    impulses[np.searchsorted(times, _onsets(rng, times, 3, 10))] = 1
    return signal.lfilter([1], [1, -np.exp(-times[1] / 0.1)], impulses)
