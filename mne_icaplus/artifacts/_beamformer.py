"""Read an artifact's time courses, with as little of any brain signal as can be."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._base import Array
from ..recording import HEAD_CENTRE, View, directions_of

# The surrogate's power, over the background's. A response survives averaging and noise
# does not, so it gets the highest weight that costs no more than so many times the noise.
_WEIGHTS, _MOST_NOISE = (0, 0.2, 1, 5), 1.25
# The share of an artifact's power that its maps may miss in any one direction. A filter
# that leaned on weaker directions would cancel the artifact itself.
_MISMATCH = 1e-3
_NULL = 1e-10  # of the largest variance: float32's rounding, and no signal
_FEWEST_TO_CENTRE = 16  # electrodes: fewer cannot spare a dimension for the reference
_N_DIPOLES = 100  # over the upper half of the head: more change nothing
_SCALP_RADIUS = 0.095
# A skull blurs the cortex's potentials as if their sources lay this deep in an even
# conductor. It does nothing to the magnetic field.
_RADII = {"eeg": 0.43 * _SCALP_RADIUS, "mag": 0.065, "grad": 0.065}


class Beamformer:
    """Filters ``W = (A' C⁻¹ A)⁻¹ A' C⁻¹``, which are 1 on the maps ``A``.

    They let through the least of whatever has the covariance ``C``: the background, plus
    that of dipoles all over the cortex, which is Berg and Scherg's (1994) surrogate
    brain. Without positions there is only the background. On a full cap they ignore what
    all electrodes share, so the reference does not matter.
    """

    def __init__(self, view: View, covariance: Array) -> None:
        self._view = view
        values, axes = np.linalg.eigh(covariance)
        axes = axes[:, values > _NULL * values[-1]]
        shared = (view.types == "eeg") / view.units
        is_bipolar = np.isfinite(view.geometry.minus[view.types == "eeg"]).any()
        if np.count_nonzero(shared) >= _FEWEST_TO_CENTRE and not is_bipolar:
            centred = axes - np.outer(shared, shared @ axes) / (shared @ shared)
            axes, lengths, _ = np.linalg.svd(centred, full_matrices=False)
            axes = axes[:, lengths**2 > _NULL]
        self.axes = axes  # orthonormal; they span what a filter may read

    def seen(self, values: Array) -> Array:
        """Return the part of maps or signals in that span, in which sizes are taken."""
        return self.axes @ (self.axes.T @ values)

    def filters(
        self,
        maps: Array,
        background: Array,
        *,
        sparing: bool,
        unsure: slice = slice(None),
    ) -> Array:
        """Return ``(n_maps, n_channels)`` for maps as large as their RMS, some ``unsure``."""
        own, inner = self.axes.T @ maps, self.axes.T @ background @ self.axes
        ridge = (
            _MISMATCH * np.sum(own[:, unsure] ** 2) + _NULL * np.trace(inner) + 1e-30
        )
        inner += ridge * np.eye(len(inner))

        def against(covariance: Array) -> Array:
            seen = np.linalg.solve(covariance, own)
            return np.linalg.pinv(own.T @ seen, _NULL, hermitian=True) @ seen.T

        if not sparing:
            return against(inner) @ self.axes.T
        powers = self.seen(self.seen(background).T).diagonal()
        surrogate = self.axes.T @ _surrogate(self._view, powers) @ self.axes
        # Few electrodes tell a frontal response from the eyes only at a high price.
        taken = [own @ against(inner + each * surrogate) for each in _WEIGHTS]
        noise = np.maximum.accumulate([np.sum(each @ inner * each) for each in taken])
        weight = np.interp(_MOST_NOISE * noise[0], noise, _WEIGHTS)
        return against(inner + weight * surrogate) @ self.axes.T


def _surrogate(view: View, powers: Array) -> Array:
    """Return the covariance of the cortex's dipoles, as strong as the channels are."""
    count = np.arange(_N_DIPOLES)
    sines = 1 - (count + 0.5) / _N_DIPOLES
    turns = np.sqrt(1 - sines**2) * np.exp(1j * np.pi * (3 - np.sqrt(5)) * count)
    shell, geometry = np.c_[turns.real, turns.imag, sines], view.geometry
    plus, minus = (
        HEAD_CENTRE + _SCALP_RADIUS * directions_of(each)
        for each in (geometry.plus, geometry.minus)
    )
    covariance = np.zeros((len(powers),) * 2)
    for rows in geometry.groups():
        places = HEAD_CENTRE + _RADII[kind := view.types[rows[0]]] * shell
        if kind == "eeg":
            on_a_sphere = replace(geometry, plus=plus, minus=minus)
            fields = np.hstack([*on_a_sphere.dipole_fields(rows, places)])
        else:
            fields = np.hstack([*geometry.sphere_fields(rows, places)])
        fields /= view.units[rows, None]
        scale = np.median(powers[rows]) / np.median(np.sum(fields**2, axis=1))
        covariance[np.ix_(rows, rows)] = scale * fields @ fields.T
    return covariance
