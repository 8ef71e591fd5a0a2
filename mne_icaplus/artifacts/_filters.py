"""The spatial and temporal filters that the ocular and cardiac models share."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._base import Array
from ..recording import (
    HEAD_CENTRE,
    OCTAVES_HZ,
    Octaves,
    Recording,
    directions_of,
    gram_matrix,
    group_by_length,
    safe_divide,
    whitening_matrices,
)
from ..solvers import garrote_gain
from ._model import OutputBuffer

# The diagonal loading, as a share of the artifact's power. Without it, a filter would
# cancel an artifact whose topography is slightly wrong. The linear mode needs more, since
# its matrix also meets the drift and is not followed by a Wiener filter.
_LOADING, LINEAR_LOADING = 2e-5, 1e-4
_RANK_TOL = 1e-10  # of the largest variance: less is rounding in float32
_SCALP_RADIUS = 0.095  # in metres
# The radii of the surrogate's dipoles. The skull blurs the EEG as if its sources lay this
# deep in a homogeneous conductor, but does not affect the MEG.
_CORTEX_RADII = {"eeg": 0.43 * _SCALP_RADIUS, "mag": 0.065, "grad": 0.065}
# The Wiener filter's activity is averaged over this many cycles, as long as an octave rings.
_ENVELOPE_CYCLES = 1.5
_SLOW_HZ = 4.0  # octaves up to here ring too long ever to be free of the artifact


def lcmv(patterns: Array, covariance: Array) -> Array:
    """Return the LCMV filters ``W = (A' C⁻¹ A)⁻¹ A' C⁻¹``, ``(n_sources, n_channels)``.

    Among all filters with ``W A = I`` for the ``(n_channels, n_sources)`` topographies
    ``A``, they pass the least of a signal with the covariance ``C`` (Van Veen et al.,
    1997).
    """
    weighted = np.linalg.solve(covariance, patterns)
    return np.linalg.pinv(patterns.T @ weighted, _RANK_TOL, hermitian=True) @ weighted.T


class Beamformer:
    """Computes LCMV filters for a recording, within the span of its covariance.

    With 16 or more electrodes, the signal common to all of them is left out of that
    span, so the filters do not depend on the reference. Fewer cannot afford the
    dimension.
    """

    def __init__(
        self, recording: Recording, covariance: Array, loading: float = _LOADING
    ) -> None:
        self._recording, self._loading = recording, loading
        values, axes = np.linalg.eigh(covariance)
        axes = axes[:, values > _RANK_TOL * values[-1]]
        common = (recording.types == "eeg") / recording.units
        is_bipolar = np.isfinite(
            recording.geometry.minus[recording.types == "eeg"]
        ).any()
        if np.count_nonzero(common) >= 16 and not is_bipolar:
            centred = axes - np.outer(common, common @ axes) / (common @ common)
            axes, lengths, _ = np.linalg.svd(centred, full_matrices=False)
            axes = axes[:, lengths**2 > _RANK_TOL]
        self.axes = axes  # (n_channels, rank): an orthonormal basis of the span

    def project(self, values: Array) -> Array:
        """Project ``(n_channels, n)`` topographies or signals onto that span."""
        return self.axes @ (self.axes.T @ values)

    def filters(
        self,
        patterns: Array,
        background: Array,
        *,
        surrogate: bool,
        uncertain: slice = slice(None),
        extra_loading: float = 0.0,
    ) -> Array:
        """Return the LCMV filters, ``(n_sources, n_channels)``.

        Parameters
        ----------
        patterns : ndarray, shape (n_channels, n_sources)
            The topographies, each scaled by its source's RMS.
        background : ndarray, shape (n_channels, n_channels)
            The covariance of the data without the artifact.
        surrogate : bool
            Add the covariance of dipoles all over the cortex, the surrogate brain of
            Berg and Scherg (1994). It protects evoked responses, which are too small
            to show in the background. It needs sensor positions.
        uncertain : slice
            The topographies whose power sets the diagonal loading.
        extra_loading : float
            A variance that is added to the diagonal as well.
        """
        projected, inner = self.axes.T @ patterns, self.axes.T @ background @ self.axes
        ridge = (
            self._loading * np.sum(projected[:, uncertain] ** 2)
            + _RANK_TOL * np.trace(inner)
            + extra_loading
            + 1e-30
        )
        inner += ridge * np.eye(len(inner))

        if not surrogate:
            return lcmv(projected, inner) @ self.axes.T
        powers = self.project(self.project(background).T).diagonal()
        cortex = (
            self.axes.T @ _surrogate_covariance(self._recording, powers) @ self.axes
        )
        # The surrogate gets the highest weight that raises the filters' noise by at
        # most a quarter. With few electrodes, that weight is low.
        weights = (0, 0.2, 1, 5)
        leakage = [
            projected @ lcmv(projected, inner + each * cortex) for each in weights
        ]
        noise = np.maximum.accumulate([np.sum(each @ inner * each) for each in leakage])
        weight = np.interp(1.25 * noise[0], noise, weights)
        return lcmv(projected, inner + weight * cortex) @ self.axes.T


def _surrogate_covariance(recording: Recording, powers: Array) -> Array:
    """Return the covariance of 100 cortical dipoles, scaled to the median channel power."""
    index = np.arange(100)
    sines = 1 - (index + 0.5) / 100
    spiral = np.sqrt(1 - sines**2) * np.exp(1j * np.pi * (3 - np.sqrt(5)) * index)
    shell, geometry = np.c_[spiral.real, spiral.imag, sines], recording.geometry
    plus, minus = (
        HEAD_CENTRE + _SCALP_RADIUS * directions_of(each)
        for each in (geometry.plus, geometry.minus)
    )
    covariance = np.zeros((len(powers),) * 2)
    for rows in geometry.groups():
        positions = (
            HEAD_CENTRE + _CORTEX_RADII[kind := recording.types[rows[0]]] * shell
        )
        if kind == "eeg":
            on_a_sphere = replace(geometry, plus=plus, minus=minus)
            fields = np.hstack([*on_a_sphere.dipole_fields(rows, positions)])
        else:
            fields = np.hstack([*geometry.sphere_fields(rows, positions)])
        fields /= recording.units[rows, None]
        scale = np.median(powers[rows]) / np.median(np.sum(fields**2, axis=1))
        covariance[np.ix_(rows, rows)] = scale * fields @ fields.T
    return covariance


def diagonal_loading(covariance: Array, share: float = 0.02) -> Array:
    """Add a share of the mean power to the diagonal, so that the inverse is stable."""
    loading = share * covariance.diagonal().mean() + 1e-30
    return covariance + loading * np.eye(len(covariance))


def robust_capon(covariance: Array, rows: Array, steering: Array) -> Array:
    """Return the robust Capon filter ``(C + λ I)⁻¹ a`` for an EEG topography ``a``.

    The loading ``λ`` allows for an error of 15% of the power of ``a``, which comes from
    a head model (Li, Stoica and Wang, 2003). ``a`` is given on the channels ``rows``.
    The filter has the shape ``(n_channels,)`` and does not depend on the reference.
    """
    centring = np.eye(len(rows)) - 1 / len(rows)
    values, axes = np.linalg.eigh(centring @ covariance[np.ix_(rows, rows)] @ centring)
    steering = axes.T @ steering * (values > 1e-7 * values[-1])
    loadings = values[-1] * np.logspace(-5, 0, 200)[:, None]
    errors = np.sum((steering * safe_divide(loadings, values + loadings)) ** 2, axis=1)
    loading = loadings[abs(errors - 0.15 * steering @ steering).argmin()]
    weights = np.zeros(len(covariance))
    weights[rows] = centring @ axes @ safe_divide(steering, values + loading)
    return weights


def shrink_singular_values(background: Array, estimate: Array, noise: Array) -> Array:
    """Denoise an event-locked average by shrinking its whitened singular values.

    Each value ``s`` becomes ``sqrt(max(s² - n², 0))``, where ``n`` is the largest
    singular value of the noise.

    Parameters
    ----------
    background : ndarray, shape (n_channels, n_channels)
        The covariance to whiten by. The result lies in its span, so the reference holds.
    estimate : ndarray, shape (n_channels, n_lags)
        The average.
    noise : ndarray, shape (n_channels, n_lags)
        The plus-minus average, in which the events cancel.
    """
    whitener, dewhitener = whitening_matrices(background)
    if not len(whitener) or not estimate.size:
        return np.zeros_like(estimate)
    left, values, right = np.linalg.svd(whitener @ estimate, full_matrices=False)
    threshold = float(np.linalg.norm(whitener @ noise, 2))
    values *= np.sqrt(garrote_gain(values, threshold))
    return dewhitener @ (left * values) @ right


def wiener_estimate(
    outputs: Array, variances: Array, noise: Array
) -> tuple[Array, Array]:
    """Return ``s = V (V + N)⁻¹ u``, and ``u' (V + N)⁻¹ u / n``, whose expected value is 1.

    Parameters
    ----------
    outputs : ndarray, shape (..., n)
        The filter outputs ``u``: the sources plus noise.
    variances : ndarray, shape (..., n)
        The diagonal of the sources' covariance ``V``.
    noise : ndarray, shape (n, n)
        The noise's covariance ``N``.
    """
    total = noise + (variances[..., None] + 1e-30) * np.eye(len(noise))
    weighted = np.linalg.solve(total, outputs[..., None])[..., 0]
    return variances * weighted, np.mean(weighted * outputs, axis=-1)


@dataclass(frozen=True, eq=False)
class WienerFilter:
    """A time-varying Wiener filter, in octave bands, for an artifact ``A s(t)``.

    In each octave the spatial filters give ``u = W x = s + n``. The noise ``n``, which
    is brain signal, has the covariance ``N``. The sources have the variances ``V(t) = b
    e(t) + c``, where ``e`` is the artifact's activity. The estimate ``s = V (V + N)⁻¹
    u`` is therefore all of ``u`` during a blink, and nothing between blinks.

    Blinks differ in their fast parts. So from 2 Hz up, ``V`` is at least ``p(t) (u² - 2
    N)``, where ``p`` is the probability that an event is present.
    """

    patterns: Array  # A, (n_channels, n_sources)
    filters: Array  # W, (n_sources, n_channels)
    noise: Array  # N, (n_octaves, n_sources, n_sources), at OCTAVES_HZ
    slopes: Array  # b, (n_octaves, n_sources)
    intercepts: Array  # c, likewise

    def estimate(
        self,
        buffer: OutputBuffer,
        outputs: Array,
        activity: Array,
        presence: Array | None = None,
    ) -> Array:
        """Return ``s`` from ``u``, ``e`` and ``p``, all ``(n_sources, n_samples)``."""
        sources = np.zeros(outputs.shape, np.float32)
        for group in group_by_length(buffer.segments):
            bank = Octaves(group, buffer.sfreq)
            spectra = bank.spectra(outputs)
            sums = bank.running_sums(
                activity if presence is None else np.vstack([activity, presence])
            )
            bank.join(
                [self._octave(bank, spectra, sums, j) for j in bank.indices], sources
            )
        return sources

    def _octave(self, bank: Octaves, spectra: Array, sums: Array, index: int) -> Array:
        # The mean of a short segment holds all the octaves that it cannot resolve.
        first = bank.indices[-2] + 1 if index == bank.indices[-1] else index
        noise, slopes, intercepts = (
            each[first : index + 1].sum(axis=0)
            for each in (self.noise, self.slopes, self.intercepts)
        )
        observed = bank.octave(spectra, index)
        envelopes = bank.envelope(sums, index, _ENVELOPE_CYCLES)
        activity, presence = envelopes[: len(noise)], envelopes[len(noise) :]
        variances = activity * slopes[:, None, None] + intercepts[:, None, None]
        if len(presence) and OCTAVES_HZ[index] >= 2.0:
            local = bank.smoothed(observed**2, 4.5)
            local -= 2.0 * noise.diagonal()[:, None, None]
            variances = np.maximum(variances, presence * local)
        sources, distances = wiener_estimate(
            np.moveaxis(observed, 0, -1), np.moveaxis(variances, 0, -1), noise
        )
        # Over 6 times the expected power is an electrode pop or a step, not the
        # artifact.
        attenuation = (bank.smoothed(distances, _ENVELOPE_CYCLES) / 6.0).clip(1)
        return np.moveaxis(sources, -1, 0) / attenuation


def fit_wiener(
    buffer: OutputBuffer,
    good: Array,
    patterns: Array,
    filters: Array,
    outputs: Array,
    activity: Array,
    is_tonic: Array | None = None,
) -> WienerFilter:
    """Estimate ``N`` where the activity is low, and ``b`` from the power in excess of it.

    Parameters
    ----------
    buffer : OutputBuffer
        Gives the segments and the working rate.
    good : ndarray of bool, shape (n_samples,)
        The samples to fit on.
    patterns : ndarray, shape (n_channels, n_sources)
        ``A``.
    filters : ndarray, shape (n_sources, n_channels)
        ``W``.
    outputs : ndarray, shape (n_sources + n_references, n_samples)
        ``u``, followed by any noise references: signals without the artifact, which show
        how the noise grows towards the slow octaves.
    activity : ndarray, shape (n_sources, n_samples)
        ``e``, in units of the noise's power.
    is_tonic : ndarray of bool, shape (n_octaves, n_sources) | None
        Where the artifact is always present. There ``c = 20 N``, which removes 95%.
    """
    n_sources = len(filters)
    banks = [Octaves(g, buffer.sfreq) for g in group_by_length(buffer.segments)]
    n_indices = max(len(bank.indices) for bank in banks) - 1
    prepared = [
        (bank, bank.spectra(outputs), bank.running_sums(np.vstack([activity, good])))
        for bank in banks
        if len(bank.indices) >= n_indices
    ]
    noise = np.zeros((len(OCTAVES_HZ), n_sources, n_sources))
    slopes, intercepts = np.zeros((2, len(OCTAVES_HZ), n_sources))
    first_slow, max_excess = None, np.full(n_sources, np.inf)
    for index, freq in enumerate(OCTAVES_HZ):
        # The last octave, at 0 Hz, is the means of the segments, and needs ten of them.
        pieces = [
            (
                bank.octave(
                    spectra if freq <= _SLOW_HZ else spectra[:n_sources], index
                ),
                bank.envelope(sums, index, _ENVELOPE_CYCLES),
            )
            for bank, spectra, sums in prepared
            if index in bank.indices and (freq or len(bank.segments) >= 10)
        ]
        if not pieces:
            continue
        signals, envelopes = (
            np.hstack([part.reshape(len(part), -1) for part in each])
            for each in zip(*pieces, strict=True)
        )
        observed = signals[:n_sources]
        active = envelopes[:-1]
        weights = envelopes[-1] ** 4 + 1e-9
        at_rest = weights / (1 + active.max(axis=0)) ** 2
        covariance = gram_matrix(observed, at_rest / at_rest.sum())
        power, mean_activity = (
            each @ weights / weights.sum() for each in (observed**2, active)
        )
        levels = covariance.diagonal().copy()
        # The noise may grow at most twice as fast as it does in the references.
        if freq <= _SLOW_HZ and len(signals) > n_sources:
            reference = np.median(
                signals[n_sources:, weights >= np.median(weights)] ** 2, axis=1
            )
            first_slow = first_slow or (levels, reference)
            growth = 2.0 * np.median(safe_divide(reference, first_slow[1]))
            levels = np.minimum(levels, growth * first_slow[0])
        excess = (power - levels).clip(0)
        # The power of saccades doubles with each lower octave. Below 0.2 Hz, any more
        # than that is electrode drift, and counts as noise.
        kept = np.minimum(excess, max_excess) if 0 < freq < 0.2 else excess
        scale = np.sqrt(safe_divide(levels, covariance.diagonal()))
        max_excess = 2 * kept
        noise[index] = covariance * np.outer(scale, scale) + np.diag(
            1e-6 * levels + excess - kept
        )
        # Remove more of slow waves, whose residue adds up in an average, and less of the
        # faster ones, which may be alpha.
        gain = 1.5 if freq <= _SLOW_HZ else 0.65
        slopes[index] = gain * safe_divide(kept, mean_activity)
        if is_tonic is not None:
            intercepts[index] = 20.0 * noise[index].diagonal() * is_tonic[index]
    return WienerFilter(patterns, filters, noise, slopes, intercepts)
