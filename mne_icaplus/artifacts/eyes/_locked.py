"""The part of each blink that one topography misses, as a filter on its time course.

The lid and the eyeball move out of step, so a blink's topography changes as it goes.
"""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy import ndimage

from ..._base import Array
from ...recording import (
    Recording,
    by_segment,
    gram_matrix,
    safe_divide,
    whitening_matrices,
)
from .._chance import above_chance
from .._subtraction import OutputBuffer

LAGS = np.arange(-8, 13) / 32  # in seconds from the blink's time course
_MOST_MAPS = 4
_WEAKEST = 0.01  # of the lagged blinks' power: weaker combinations would amplify alpha
_LOUD = 3  # times the usual power in blinks: a movement, which would bend the average
_RESPONSE_SECONDS, _FEWEST_TRIALS = 1.0, 10
_PLUS_MINUS_SECONDS = 3


def lagged(course: Array, sfreq: float, samples: Array) -> Array:
    """Return ``(n_lags, n_samples)``: a time course at ``LAGS`` before some samples."""
    return np.interp(
        samples - sfreq * LAGS[:, None], np.arange(len(course)), course, 0, 0
    )


def convolved(course: Array, kernels: Array, buffer: OutputBuffer) -> Array:
    """Return ``kernels @ lagged(course)`` at every sample, each segment by itself."""
    reach = int(abs(LAGS).max() * buffer.sfreq) + 1
    impulse = np.arange(-reach, reach + 1) == 0
    taps = kernels @ lagged(impulse, buffer.sfreq, np.arange(len(impulse)))
    return np.array(
        [
            by_segment(
                partial(ndimage.convolve1d, weights=each, mode="constant"),
                course,
                buffer.segments,
            )
            for each in taps
        ]
    )


def without_evoked(values: Array, samples: Array, recording: Recording) -> Array:
    """Subtract the average at each latency after the experiment's events (Gratton, 1983).

    A response would otherwise pass for a part of the blinks that come with the stimuli.
    """
    if len(events := recording.events) < _FEWEST_TRIALS:
        return values
    since = samples - events[(np.searchsorted(events, samples, "right") - 1).clip(0)]
    step = max(1, np.median(np.diff(samples)))
    is_soon = (since >= 0) & (since < _RESPONSE_SECONDS * recording.sfreq)
    latencies = np.where(is_soon, since // step + 1, 0).astype(int)
    counts = np.bincount(latencies)
    gains = safe_divide(counts >= _FEWEST_TRIALS, counts) * (np.arange(len(counts)) > 0)
    return values - np.array(
        [(np.bincount(latencies, x) * gains)[latencies] for x in values]
    )


def locked_residual(
    residual: Array, blinks: Array, background: Array, rate: float
) -> tuple[Array, Array]:
    """Regress the channels on lagged blinks, and keep what stands above chance.

    Parameters
    ----------
    residual : ndarray, shape (n_channels, n_samples)
        What the Wiener filter leaves.
    blinks : ndarray, shape (n_lags, n_samples)
        The blinks that it takes, at each lag.
    background : ndarray, shape (n_channels, n_channels)
        The covariance between blinks.
    rate : float
        Of those samples.

    Returns
    -------
    maps : ndarray, shape (n_channels, n_maps)
    kernels : ndarray, shape (n_maps, n_lags)
        The residual is about ``maps @ kernels @ blinks``.
    """
    power = ndimage.uniform_filter1d(np.sum(residual**2, axis=0), round(rate / 2) or 1)
    active = np.sum(blinks**2, axis=0)
    usual = np.median(power[active >= np.percentile(active, 90)])
    # No outsize blink counts for more than a large one.
    weights = safe_divide(_LOUD * usual, power).clip(max=1)
    weights *= safe_divide(most := np.percentile(active, 98), active.clip(min=most))
    whitener = whitening_matrices(gram_matrix(blinks, weights), _WEAKEST)[0]
    regressors = whitener @ blinks * weights
    # With every other few seconds inverted, the blinks cancel and the noise remains.
    signs = (-1) ** (np.arange(len(weights)) // round(_PLUS_MINUS_SECONDS * rate))
    found = above_chance(
        background, residual @ regressors.T, residual @ (signs * regressors).T
    )
    left, sizes, right = np.linalg.svd(found, full_matrices=False)
    count = min(_MOST_MAPS, int(np.sum(sizes > 1e-6 * sizes.max(initial=0))))
    return left[:, :count], sizes[:count, None] * right[:count] @ whitener
