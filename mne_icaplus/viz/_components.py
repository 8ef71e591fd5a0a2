"""The data behind the plots of ICA components: topographies and time courses."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property

import mne
import numpy as np
from mne.preprocessing import ICA
from scipy.interpolate import RBFInterpolator

from .._base import Array
from ..artifacts import fitted_picks
from ..faults import Span
from ..plugin import RawOrEpochs, channel_matrices, timeline_of
from ..recording import HEAD_CENTRE, safe_divide, sensor_positions
from ._signals import WINDOW_SECONDS, Signals

SENSOR_TYPES = ("eeg", "mag", "grad")

_PIXELS = 48


def _on_sphere(flat: Array, rim: float) -> Array:
    """Return unit vectors, ``(n_points, 3)``, for image coordinates ``(n_points, 2)``."""
    polar, azimuth = rim * np.hypot(*flat.T), np.arctan2(flat[:, 1], flat[:, 0])
    across = np.sin(polar)
    return np.c_[across * np.cos(azimuth), across * np.sin(azimuth), np.cos(polar)]


class Topographies:
    """An ICA's topographies, on the first of some sensor types that has positions.

    ``images`` has the shape ``(n_components, 48, 48)``, with the nose at the top, the
    head as the unit circle and values from -1 to 1. It is None without positions.
    ``coverage``, ``(48, 48)``, is their opacity: 1 near a sensor, and 0 where nothing
    was measured.
    """

    def __init__(self, ica: ICA, kinds: Sequence[str] = SENSOR_TYPES) -> None:
        picks = [ica.info.ch_names.index(name) for name in ica.ch_names]
        info = mne.pick_info(ica.info, picks)
        types, positions = np.array(info.get_channel_types()), sensor_positions(info)
        self._names, self._weights = ica.ch_names, channel_matrices(ica)[1].copy()
        for kind in set(types):
            # Chance correlations would let one huge channel dominate every topography,
            # so each channel's median weight is capped at 4 times the median channel's.
            medians = np.median(abs(self._weights[types == kind]), axis=1)
            scales = np.maximum(np.median(medians), medians / 4)
            self._weights[types == kind] *= safe_divide(1, scales)[:, None]
        self.images: Array | None = None
        self.sensors = np.empty((0, 2))
        self.coverage = np.zeros((_PIXELS, _PIXELS))
        for kind in kinds:
            has_position = (types == kind) & np.isfinite(positions).all(axis=1)
            if has_position.any() and self.images is None:
                self._interpolate(
                    positions[has_position], self._weights[has_position], kind == "grad"
                )

    def _interpolate(self, positions: Array, weights: Array, is_planar: bool) -> None:
        x, y, z = (positions - HEAD_CENTRE).T
        polar = np.arctan2(np.hypot(x, y), z)
        rim = max(polar.max(), 1.7) / 0.96  # the polar angle of the head's outline
        flat = polar / rim * np.exp(1j * np.arctan2(y, x))
        unique, shared = np.unique(flat.round(3), return_inverse=True)
        sensors = np.c_[unique.real, unique.imag]
        is_flat = np.linalg.matrix_rank(sensors - sensors[0], tol=0.05) < 2
        if len(unique) < 8 or is_flat:
            return
        is_at = shared == np.arange(len(unique))[:, None]
        mean = is_at / is_at.sum(axis=1, keepdims=True)
        # Two planar gradiometers share a position, and give the gradient's magnitude.
        values = np.sqrt(mean @ weights**2) if is_planar else mean @ weights
        values = safe_divide(values, abs(values).max(axis=0))
        axis = (np.arange(_PIXELS) + 0.5) * 2 / _PIXELS - 1
        grid = np.stack(np.meshgrid(axis, -axis), axis=-1).reshape(-1, 2)
        pixels = RBFInterpolator(sensors, values, smoothing=1e-5)(grid).clip(-1, 1)
        self.sensors, self.images = sensors, pixels.T.reshape(-1, _PIXELS, _PIXELS)
        cosines = _on_sphere(grid, rim) @ _on_sphere(sensors, rim).T
        degrees = np.degrees(np.arccos(cosines.max(axis=1).clip(-1, 1)))
        # Every point within a 10-20 cap is at most 30° from an electrode, and 42° is
        # more than the distance between its electrodes.
        self.coverage = np.interp(degrees, (30, 42), (1, 0)).reshape(_PIXELS, _PIXELS)

    def colours(self, index: int) -> Array:
        """Return ``(48, 48, 3)`` RGB values, which fade to grey far from the sensors."""
        from matplotlib import colormaps

        assert self.images is not None
        painted = colormaps["RdBu_r"]((self.images[index] + 1) / 2)[..., :3]
        opacity = self.coverage[..., None]
        return opacity * painted + (1 - opacity) * 0.85  # white would mean zero

    def largest(self, index: int, count: int) -> dict[str, float]:
        """Return a component's largest channel weights, relative to the largest."""
        weights = self._weights[:, index]
        shares = safe_divide(weights, abs(weights).max())
        order = np.argsort(-abs(shares))[:count]
        return {self._names[each]: float(shares[each]) for each in order}


def _is_narrowband(frequencies: Array, power: Array) -> bool:
    """Tell whether most of the power lies within 1 Hz of a peak above 15 Hz."""
    if not len(power):
        return False
    peak = frequencies[power.argmax()]
    return peak > 15 and power[abs(frequencies - peak) <= 1].sum() > power.sum() / 2


class Sources:
    """Time courses of some components, at the full rate, so that line noise shows.

    The segments in ``faults`` are left out of every summary. A cleaned copy must be
    :func:`aligned` with the recording.
    """

    def __init__(
        self,
        ica: ICA,
        inst: RawOrEpochs,
        components: Sequence[int],
        faults: Iterable[Span] = (),
    ) -> None:
        self._picks, self._components = fitted_picks(ica, inst), list(components)
        unmixing, mixing, _ = channel_matrices(ica)
        self._inst, self._unmixing = inst, unmixing[self._components]
        self._mixing = mixing[:, self._components]
        timeline, fitted = timeline_of(inst), set(ica.ch_names)
        good = timeline.good.copy()
        for span in faults:
            if not span.names or fitted.intersection(span.names):
                good[span.start : span.stop] = False
        self.timeline = replace(timeline, good=good) if good.any() else timeline
        self._signals = self._sources_of(inst)

    @cached_property
    def _stds(self) -> Array:
        return self._signals.block_stds(self._signals.read)

    def spectrum(self, component: int) -> tuple[Array, Array]:
        """Return the frequencies and the power density."""
        frequencies, density = self._signals.spectra
        return frequencies, density[self._components.index(component)]

    def time_course(
        self, component: int, cleaned: RawOrEpochs | None = None
    ) -> tuple[Array, Array]:
        """Return the times of the largest window, and the component there above 1 Hz.

        With a cleaned copy, a second row holds the part that was removed. Both rows are
        in standard deviations of the first.
        """
        signals, row = self._signals, self._components.index(component)
        # Ten seconds of line noise would be drawn as a solid bar.
        seconds = 0.5 if _is_narrowband(*self.spectrum(component)) else WINDOW_SECONDS
        start = signals.largest_window(self._stds[row], seconds)
        first, last = signals.window(start, seconds)
        rows = signals.high_passed(first, last, [row])
        if cleaned is not None:
            left = self._sources_of(cleaned)
            rows = np.vstack([rows, rows - left.high_passed(first, last, [row])])
        return np.arange(first, last) / signals.sfreq, safe_divide(rows, rows[0].std())

    def full_time_course(
        self, component: int, cleaned: RawOrEpochs | None = None
    ) -> Array:
        """Return all of a component above 1 Hz, in the input or in a cleaned copy."""
        signals = self._signals if cleaned is None else self._sources_of(cleaned)
        row = self._components.index(component)
        return signals.high_passed(0, signals.n_samples, [row])[0]

    @cached_property
    def _powers(self) -> tuple[Array, Array]:
        """The sums of squares above 1 Hz of the channels, and of the components."""
        channels = Signals(self._inst, self._picks, timeline=self.timeline)
        channel_power = np.zeros(len(self._picks))
        source_power = np.zeros(len(self._components))
        for data in channels.subsample(range(len(self._picks))):
            channel_power += np.sum(data**2, axis=1)
            source_power += np.sum((self._unmixing @ data) ** 2, axis=1)
        return channel_power, source_power

    def explained_variance(self) -> Array:
        """Return each component's share of the channels' variance above 1 Hz.

        Each type of sensor counts by its number of channels, whatever its unit.
        """
        channel_power, source_power = self._powers
        types = np.array(self._inst.get_channel_types(self._picks))
        weights = safe_divide(
            1, np.array([channel_power[types == kind].mean() for kind in types])
        )
        return safe_divide(
            weights @ self._mixing**2 * source_power, weights @ channel_power
        )

    def removed_variance(self, cleaned: RawOrEpochs) -> Array:
        """Return the share of each component's variance that was subtracted from it."""
        rows, removed = range(len(self._components)), np.zeros(len(self._components))
        for before, after in zip(
            self._signals.subsample(rows),
            self._sources_of(cleaned).subsample(rows),
            strict=True,
        ):
            removed += np.sum((before - after) ** 2, axis=1)
        # What is subtracted from a small component can be more than it held.
        return safe_divide(removed, self._powers[1]).clip(max=1)

    def _sources_of(self, cleaned: RawOrEpochs) -> Signals:
        return Signals(cleaned, self._picks, self._unmixing, self.timeline)
