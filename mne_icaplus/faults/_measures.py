"""How large each channel is in each window, and how much of it the others do not predict."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from .._base import Array
from ..recording import safe_divide
from ._prediction import Predictor, squared_distances
from ._windows import SECONDS, Windows

_BLOCK_ENTRIES = 2**18
_MOST_LEARNT, _MOST_COMPARED = 1200, 200  # windows
_NEAREST, _WEIGHTIEST = 5, 3  # a channel's witnesses
_SILENT = 1e-3  # of the amplitude: less than the most suppressed brain leaves
_CALM = 1.6  # EEG's median amplitude is at most so many times its 20th percentile
_LOUD = 2.5  # times the usual, on the median channel
_CREST = 3  # the most that the peak of a steady signal is above its RMS
# A filter that halves the power at 10 Hz, and less of it than white noise would keep.
_SMOOTHING_SECONDS, _WHITEST = 0.013, 0.2
_LEAST = 1e-6  # of a typical channel: rounding


def middle(values: Array, axis: int = -1, share: float = 0.5) -> Array:
    """Return the median, or another quantile: a vectorised sort beats a partition."""
    ordered = np.sort(np.moveaxis(values, axis, -1))
    place = share * (ordered.shape[-1] - 1)
    return (ordered[..., int(place)] + ordered[..., int(np.ceil(place))]) / 2


def _power(waves: Array) -> Array:
    return np.einsum("...k,...k->...", waves, waves) / waves.shape[-1]


def _low_pass(length: int) -> Array:
    """Return ``(length, n_outputs)``: a Gaussian filter, wherever it fits a window."""
    width = _SMOOTHING_SECONDS / SECONDS * length
    margin = min(round(2.5 * width), (length - 1) // 2)
    lags = np.arange(length)[:, None] - np.arange(margin, length - margin)
    kernels = np.exp(-((lags / width) ** 2) / 2)
    return (kernels / kernels.sum(axis=0)).astype(np.float32)


class Measures:
    """Amplitudes of one type of channel, each ``(n_channels, n_windows)``.

    For potentials, what all channels share is the reference's: it is taken out as their
    median, which no few faults can move, and is measured by itself.
    """

    def __init__(
        self,
        windows: Windows,
        data: Array,
        rows: Array,
        has_reference: bool,
        vectors: Array,
    ) -> None:
        self._vectors = vectors  # of the active projectors
        self.windows, self.has_reference = windows, has_reference
        n_windows, length = windows.index.shape
        self.waves = np.empty((len(rows), n_windows, length), np.float32)
        self.means = np.empty((len(rows), n_windows), np.float32)
        self.ripple = np.empty_like(self.means)  # as recorded, within the window
        self._common = np.zeros((n_windows, length), np.float32)
        shared = np.zeros(n_windows, np.float32)
        size = max(1, _BLOCK_ENTRIES // (len(rows) * length))
        self._blocks = [slice(at, at + size) for at in range(0, n_windows, size)]
        for block in self._blocks:
            index = windows.index[block]
            near = data[rows, index[0, 0] : index[-1, -1] + 1]
            waves = np.take(near, index - index[0, 0], axis=1)
            self.means[:, block] = waves @ np.full(length, 1 / length, np.float32)
            waves -= self.means[:, block, None]
            self.ripple[:, block] = np.sqrt(_power(waves))
            if has_reference:
                common = self._common[block] = middle(waves, 0)
                waves -= common
                # A spike of a few samples would be lost in the window's mean.
                peaks = abs(common).max(axis=1) / _CREST
                shared[block] = np.maximum(_power(common), peaks**2)
            self.waves[:, block] = waves
        if has_reference:
            # From step to step, since each channel has an offset and a drift of its own.
            steps = np.diff(self.means.astype(float), prepend=self.means[:, :1])
            course = np.cumsum(middle(steps, 0))
            self.means -= course
            shared += windows.levels(course[None])[0] ** 2
        self.shared = np.sqrt(shared)
        self.levels = windows.levels(self.means)
        self.sizes = np.sqrt(_power(self.waves) + self.levels**2)
        self.median_ripple = middle(self.ripple, 0)
        self.is_live = self.median_ripple >= _SILENT * middle(
            self.median_ripple, share=0.9
        )
        # Movements and pulses must not move what counts as usual.
        self.is_ordinary, median = self.is_live, middle(self.sizes, 0)
        self._excess = median / (_LOUD * self.usual(median))
        self.is_ordinary = self.is_live & (self._excess < 2)
        self.usual_sizes = self.usual(self.sizes)
        # The quieter channels have a say, in case most are noisy.
        quiet = 2 * middle(self.usual_sizes, share=0.25)
        self.median_scale = max(float(min(middle(self.usual_sizes), quiet)), _LEAST)

        self.covariance = self._covariance()
        self._filters = (
            Predictor(self.covariance, has_reference, vectors).residuals().astype("f4")
        )
        self._residual_levels = windows.levels(self._filters @ self.means)
        low_pass = _low_pass(length)
        self.residuals, self.fast = np.empty_like(self.means), np.empty_like(self.means)
        for block in self._blocks:
            waves = self.waves[:, block]
            rest = (self._filters @ waves.reshape(len(rows), -1)).reshape(waves.shape)
            power = _power(rest)
            # Muscle is no fault, and has little slow power. An electrode's noise has much.
            gain = safe_divide(_power(rest @ low_pass), _WHITEST * power).clip(max=1)
            self.residuals[:, block] = gain * power
            self.fast[:, block] = np.sqrt(gain * _power(np.diff(rest)))
        self.residuals = np.sqrt(self.residuals + self._residual_levels**2)
        self.usual_residuals = self.usual(self.residuals)

    def usual(self, amplitudes: Array) -> Array:
        """Return each row's median, or less if it is calm for only a part of the time."""
        ordered = np.sort(amplitudes[..., self.is_ordinary])
        calm, median = (ordered[..., ordered.shape[-1] // n] for n in (5, 2))
        return np.minimum(median, _CALM * calm).clip(_LEAST)

    def _covariance(self) -> Array:
        """Learn from windows all over, each with one weight however loud it is (Tyler)."""
        # A movement or a pulse that recurs would otherwise be learnt as a field.
        excess = self._excess
        for flank, margin in (
            (3, 2),
            (0, 2),
            (0, 1),
            (0, 0),
        ):  # as wide as leaves enough
            is_loud = (excess > 1) | self.windows.widened(excess > 2, flank)
            live = np.flatnonzero(self.is_live & ~self.windows.widened(is_loud, margin))
            if len(live) > self.is_live.sum() / 4:
                break
        count = min(len(live), _MOST_LEARNT)
        chosen = live[np.arange(count) * len(live) // count]
        steps = (
            self.means[:, chosen] - self.means[:, chosen - self.windows.follows[chosen]]
        )
        scale = np.float32(np.sqrt(self.waves.shape[2] / 2))
        data = np.dstack([self.waves[:, chosen], scale * steps])
        usual = np.maximum(self.usual_sizes, self.median_scale)[:, None] ** 2
        relative_amplitude = safe_divide(_power(data), usual).mean(axis=0)
        data /= np.sqrt(np.maximum(relative_amplitude, 1), dtype=np.float32)[:, None]
        data = data.reshape(len(data), -1)
        return (data @ data.T).astype(float) / data.shape[1]

    def likeness(self) -> Array:
        """Return each channel's highest correlation with another, as they were recorded."""
        chosen = np.flatnonzero(self.is_ordinary)
        chosen = chosen[:: 1 + len(chosen) // (2 * _MOST_COMPARED)]
        waves = self.waves[:, chosen] + self._common[chosen]
        waves /= np.maximum(self.ripple[:, chosen, None], _LEAST)
        waves = waves.reshape(len(waves), -1)
        correlations = abs(waves @ waves.T) / waves.shape[1]
        np.fill_diagonal(correlations, 0)
        return correlations.max(axis=1)

    @cached_property
    def distances(self) -> Array:
        """How unlike each two channels usually are, as a power; infinite from itself."""
        if self.has_reference:
            distances = squared_distances(self.covariance)
        else:
            powers = self.covariance.diagonal()
            distances = 1 - safe_divide(self.covariance**2, np.outer(powers, powers))
        return distances + np.diag(np.full(len(distances), np.inf))

    @cached_property
    def _ranks(self) -> tuple[Array, Array]:
        return np.argsort(self.distances), np.argsort(-abs(self._filters))

    def field(self, row: int, chosen: Array, sound: Array, *, evenly: bool) -> float:
        """Return how much of what a channel holds in some windows its witnesses show.

        The witnesses are those of the sound channels that are usually most like it, or
        that weigh most in its prediction. Each is regressed on the channel's residual.
        With ``evenly`` all windows count alike, and otherwise the loudest count most.
        """
        nearest, weightiest = (
            each[row][sound[each[row]] & (each[row] != row)] for each in self._ranks
        )
        if not len(nearest):
            return np.inf
        chosen = chosen[:: 1 + len(chosen) // _MOST_COMPARED]
        scale = self.waves.shape[2] ** 0.5
        waves = np.concatenate(
            [self.waves[:, chosen], scale * self.levels[:, chosen, None]], axis=2
        ).reshape(len(self.waves), -1)
        rest = (self._filters[row] @ waves).reshape(len(chosen), -1)
        rest[:, -1] = scale * self._residual_levels[row, chosen]
        if evenly:
            rest /= _power(rest)[:, None].clip(_LEAST**2)
        # What recurs is learnt, and hides from the residual: so the channel itself too.
        probes = np.array([rest.ravel()] if evenly else [rest.ravel(), waves[row]])
        statistics = [row, *nearest[:_NEAREST], *weightiest[:_WEIGHTIEST]]
        gains = probes @ waves[statistics].T
        if gains[:, 0].min() <= 0:
            return np.inf
        # A projector gives even a fault a topography.
        spread = (np.arange(len(waves)) == row) - self._vectors @ self._vectors[row]
        spread = spread[statistics] - self.has_reference * np.median(spread)
        expected = safe_divide(spread[1:], float(spread[0]))
        return float(abs(gains[:, 1:] / gains[:, :1] - expected).max())
