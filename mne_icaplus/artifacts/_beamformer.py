"""Read an artifact's time courses, with as little of any brain signal as can be."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._base import Array
from ..recording import HEAD_CENTRE, Recording, directions_of, safe_divide

# The surrogate's power, over the background's. A response survives averaging and noise
# does not, so it gets the highest weight that costs no more than so many times the noise.
_WEIGHTS, _MOST_NOISE = (0, 0.2, 1, 5), 1.25
# The diagonal loading, as a share of the artifact's power. A filter that leaned on weaker
# directions would cancel the artifact itself, whose maps are not exact.
# A fixed matrix needs more, since it also meets the drift, and has no second step.
_MISMATCH, FIXED_MISMATCH = 2e-5, 1e-4
_UNCERTAINTY = 0.15  # the share of a true topography that a model of the head may miss
_NULL = 1e-10  # of the largest variance: float32's rounding, and no signal
_FEWEST_TO_CENTRE = 16  # electrodes: fewer cannot spare a dimension for the reference
_N_DIPOLES = 100  # over the upper half of the head: more change nothing
_SCALP_RADIUS = 0.095
# A skull blurs the cortex's potentials as if their sources lay this deep in an even
# conductor. It does nothing to the magnetic field.
_RADII = {"eeg": 0.43 * _SCALP_RADIUS, "mag": 0.065, "grad": 0.065}


def lcmv(maps: Array, covariance: Array) -> Array:
    """Return the filters ``W = (A' C⁻¹ A)⁻¹ A' C⁻¹``, as ``(n_maps, n_channels)``.

    Among all with ``W A = I``, for the ``(n_channels, n_maps)`` topographies ``A``, they pass
    the least of a signal with the covariance ``C`` (Van Veen et al., 1997).
    """
    weighted = np.linalg.solve(covariance, maps)
    return np.linalg.pinv(maps.T @ weighted, _NULL, hermitian=True) @ weighted.T


class Beamformer:
    """The :func:`lcmv` filters of a recording's artifacts.

    Their covariance is that of the background, plus
    that of dipoles all over the cortex, which is Berg and Scherg's (1994) surrogate
    brain. Without positions there is only the background. On a full cap they ignore what
    all electrodes share, so the reference does not matter.
    """

    def __init__(
        self, recording: Recording, covariance: Array, mismatch: float = _MISMATCH
    ) -> None:
        self._recording, self._mismatch = recording, mismatch
        values, axes = np.linalg.eigh(covariance)
        axes = axes[:, values > _NULL * values[-1]]
        shared = (recording.types == "eeg") / recording.units
        is_bipolar = np.isfinite(
            recording.geometry.minus[recording.types == "eeg"]
        ).any()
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
        loading: float = 0.0,
    ) -> Array:
        """Return ``(n_maps, n_channels)`` for maps as large as their RMS, some ``unsure``."""
        own, inner = self.axes.T @ maps, self.axes.T @ background @ self.axes
        ridge = (
            self._mismatch * np.sum(own[:, unsure] ** 2)
            + _NULL * np.trace(inner)
            + loading
            + 1e-30
        )
        inner += ridge * np.eye(len(inner))

        if not sparing:
            return lcmv(own, inner) @ self.axes.T
        powers = self.seen(self.seen(background).T).diagonal()
        surrogate = self.axes.T @ _surrogate(self._recording, powers) @ self.axes
        # Few electrodes tell a frontal response from the eyes only at a high price.
        taken = [own @ lcmv(own, inner + each * surrogate) for each in _WEIGHTS]
        noise = np.maximum.accumulate([np.sum(each @ inner * each) for each in taken])
        weight = np.interp(_MOST_NOISE * noise[0], noise, _WEIGHTS)
        return lcmv(own, inner + weight * surrogate) @ self.axes.T


def _surrogate(recording: Recording, powers: Array) -> Array:
    """Return the covariance of the cortex's dipoles, as strong as the channels are."""
    count = np.arange(_N_DIPOLES)
    sines = 1 - (count + 0.5) / _N_DIPOLES
    turns = np.sqrt(1 - sines**2) * np.exp(1j * np.pi * (3 - np.sqrt(5)) * count)
    shell, geometry = np.c_[turns.real, turns.imag, sines], recording.geometry
    plus, minus = (
        HEAD_CENTRE + _SCALP_RADIUS * directions_of(each)
        for each in (geometry.plus, geometry.minus)
    )
    covariance = np.zeros((len(powers),) * 2)
    for rows in geometry.groups():
        places = HEAD_CENTRE + _RADII[kind := recording.types[rows[0]]] * shell
        if kind == "eeg":
            on_a_sphere = replace(geometry, plus=plus, minus=minus)
            fields = np.hstack([*on_a_sphere.dipole_fields(rows, places)])
        else:
            fields = np.hstack([*geometry.sphere_fields(rows, places)])
        fields /= recording.units[rows, None]
        scale = np.median(powers[rows]) / np.median(np.sum(fields**2, axis=1))
        covariance[np.ix_(rows, rows)] = scale * fields @ fields.T
    return covariance


def loaded(covariance: Array, share: float) -> Array:
    """Add a share of the mean power to the diagonal, to keep a filter off the null space."""
    loading = share * covariance.diagonal().mean() + 1e-30
    return covariance + loading * np.eye(len(covariance))


def robust_capon(covariance: Array, rows: Array, field: Array) -> Array:
    """Return the filter for the strongest source near an EEG field, over all channels.

    This is Capon's beamformer ``(C + load I)⁻¹ a``, with as much diagonal loading as the
    field ``a`` is uncertain (Li, Stoica and Wang, 2003). It ignores the reference.
    """
    centring = np.eye(len(rows)) - 1 / len(rows)
    values, axes = np.linalg.eigh(centring @ covariance[np.ix_(rows, rows)] @ centring)
    field = axes.T @ field * (values > 1e-7 * values[-1])
    loads = values[-1] * np.logspace(-5, 0, 200)[:, None]
    missed = np.sum((field * safe_divide(loads, values + loads)) ** 2, axis=1)
    load = loads[abs(missed - _UNCERTAINTY * field @ field).argmin()]
    weights = np.zeros(len(covariance))
    weights[rows] = centring @ axes @ safe_divide(field, values + load)
    return weights
