"""The components' maps, as pictures of a head seen from above."""

from __future__ import annotations

from collections.abc import Sequence

import mne
import numpy as np
from mne.preprocessing import ICA
from scipy.interpolate import RBFInterpolator

from .._base import Array
from ..plugin import channel_matrices
from ..recording import HEAD_CENTRE, safe_divide, sensor_positions

KINDS = ("eeg", "mag", "grad")

_PIXELS = 48
_FEWEST_PLACES = 8
_LOUDEST = 4  # the most that a channel's usual weight counts for, in median channels
# From the nearest sensor. No place within a 10-20 cap is further than the first, and
# the second is beyond the distance between its electrodes.
_MEASURED_DEGREES, _UNKNOWN_DEGREES = 30, 42
_UNMEASURED_GREY = 0.85  # not white, which is a weight of zero


def _on_sphere(flat: Array, rim: float) -> Array:
    """Return the directions of ``(n_points, 2)`` places in the picture."""
    polar, azimuth = rim * np.hypot(*flat.T), np.arctan2(flat[:, 1], flat[:, 0])
    across = np.sin(polar)
    return np.c_[across * np.cos(azimuth), across * np.sin(azimuth), np.cos(polar)]


class Maps:
    """All of one ICA's maps, on the first of some sensor types that has positions.

    ``images`` has the shape ``(n_components, 48, 48)``, with the nose at the top, the
    head as the unit circle and values from -1 to 1. It is None without positions.
    ``coverage``, ``(48, 48)``, is their opacity: 1 near a sensor, and 0 where nothing
    was measured.
    """

    def __init__(self, ica: ICA, kinds: Sequence[str] = KINDS) -> None:
        info = mne.pick_info(
            ica.info, [ica.info.ch_names.index(n) for n in ica.ch_names]
        )
        types, positions = np.array(info.get_channel_types()), sensor_positions(info)
        self._names, self._weights = ica.ch_names, channel_matrices(ica)[1].copy()
        for kind in set(types):
            # Chance correlations would let one huge channel dominate every map.
            usual = np.median(abs(self._weights[types == kind]), axis=1, keepdims=True)
            self._weights[types == kind] *= safe_divide(
                1, np.maximum(np.median(usual), usual / _LOUDEST)
            )
        self.images: Array | None = None
        self.sensors = np.empty((0, 2))
        self.coverage = np.zeros((_PIXELS, _PIXELS))
        for kind in kinds:
            placed = (types == kind) & np.isfinite(positions).all(axis=1)
            if placed.any() and self.images is None:
                self._paint(positions[placed], self._weights[placed], kind == "grad")
                self.kind = kind

    def _paint(self, positions: Array, weights: Array, is_planar: bool) -> None:
        x, y, z = (positions - HEAD_CENTRE).T
        polar = np.arctan2(np.hypot(x, y), z)
        rim = max(polar.max(), 1.7) / 0.96  # the polar angle of the head's outline
        flat = polar / rim * np.exp(1j * np.arctan2(y, x))
        places, shared = np.unique(flat.round(3), return_inverse=True)
        sensors = np.c_[places.real, places.imag]
        is_flat = np.linalg.matrix_rank(sensors - sensors[0], tol=0.05) < 2
        if len(places) < _FEWEST_PLACES or is_flat:
            return
        mean = (shared == np.arange(len(places))[:, None]) / np.bincount(shared)[
            :, None
        ]
        # A planar pair shares its place, and gives the size of the gradient there.
        values = np.sqrt(mean @ weights**2) if is_planar else mean @ weights
        values = safe_divide(values, abs(values).max(axis=0))
        axis = (np.arange(_PIXELS) + 0.5) * 2 / _PIXELS - 1
        grid = np.stack(np.meshgrid(axis, -axis), axis=-1).reshape(-1, 2)
        pixels = RBFInterpolator(sensors, values, smoothing=1e-5)(grid).clip(-1, 1)
        self.sensors, self.images = sensors, pixels.T.reshape(-1, _PIXELS, _PIXELS)
        cosines = _on_sphere(grid, rim) @ _on_sphere(sensors, rim).T
        degrees = np.degrees(np.arccos(cosines.max(axis=1).clip(-1, 1)))
        self.coverage = np.interp(
            degrees, (_MEASURED_DEGREES, _UNKNOWN_DEGREES), (1, 0)
        ).reshape(_PIXELS, _PIXELS)

    def colours(self, index: int) -> Array:
        """Return a map as ``(48, 48, 3)`` RGB, which fades to grey far from the sensors."""
        from matplotlib import colormaps

        assert self.images is not None
        painted = colormaps["RdBu_r"]((self.images[index] + 1) / 2)[..., :3]
        opacity = self.coverage[..., None]
        return opacity * painted + (1 - opacity) * _UNMEASURED_GREY

    def largest(self, index: int, count: int) -> dict[str, float]:
        """Return a map's largest weights by channel, as shares of the first."""
        weights = self._weights[:, index]
        shares = safe_divide(weights, abs(weights).max())
        order = np.argsort(-abs(shares))[:count]
        return {self._names[each]: float(shares[each]) for each in order}
