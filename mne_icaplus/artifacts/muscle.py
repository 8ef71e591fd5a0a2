"""Muscle activity (EMG), whose spectrum is broad and flat where the brain's falls.

There are more muscles than components. So each burst (phasic activity) gets a Wiener
filter of its own, against the covariance of the quiet frames. Continuous tension (tonic
activity) is part of that covariance, and is filtered out of the muscle components instead.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, linalg, ndimage, signal

from .._base import Array
from ..recording import Frames, read_padded, safe_divide, whitening_matrices
from ._checks import BeforeAfter, Doubt
from ._detection import (
    MIN_EXPLAINED,
    DetectorOutput,
    LogisticModel,
    Target,
    Term,
    Threshold,
    Wording,
    per_component,
)
from ._model import Block, FitResult, OutputBuffer
from ._sources import ICASources

TITLE = "Muscle"
_FAST_HZ = 20  # above this, muscle outweighs the brain
_WORDING = Wording(
    {
        "spectral_rise": "it has much power at 25-40 Hz ({:.0%} of that at 7-15 Hz)",
        "fast_size": "its amplitude above 25 Hz is {:.0%} of the median channel's",
        "fast_breadth": "its spectrum is flat above 25 Hz",
    },
    {
        "spectral_rise": "its power at 25-40 Hz is only {:.0%} of that at 7-15 Hz",
        "fast_size": "its amplitude above 25 Hz is only {:.0%} of the median channel's",
        "fast_breadth": "its spectrum is not flat above 25 Hz",
    },
)
MODEL = LogisticModel(
    "muscle",
    _WORDING,
    [
        Term("spectral_rise", 0.2, 3),
        Term("fast_size", 0.15, 0.8),
        Term("fast_breadth", 0.3, 0.9, is_share=True),
    ],
    [Threshold("muscle_rise", "spectral_rise", 1.5)],
)
THRESHOLDS = MODEL.thresholds


def measure(ica_sources: ICASources) -> dict[str, Array]:
    """Compare each component's power at 25-40 Hz with that at 7-15 Hz."""
    frames = ica_sources.frames
    median = np.median(ica_sources.recording.full_spectra, axis=0)
    # Frequencies 30 dB under the level at 15-25 Hz have been filtered out.
    passed = median > 1e-3 * np.median(
        median[frames.between(15, 25)] if frames.between(15, 25).any() else np.inf
    )
    fast, slow, broad = (
        ica_sources.spectra[:, frames.between(*edges) & passed]
        for edges in ((25, 40), (7, 15), (25, 90))
    )
    if not (fast.size and slow.size):
        return {
            term.feature: np.zeros(ica_sources.n_components) for term in MODEL.terms
        }
    level = np.median(fast, axis=1)
    rms = np.sqrt(level * 2 * 40 / ica_sources.recording.samples.sfreq)  # over 40 Hz
    flatness = safe_divide(np.median(broad, axis=1), broad.mean(axis=1))
    return {
        "spectral_rise": safe_divide(level, np.median(slow, axis=1)),
        "fast_size": rms * abs(ica_sources.scaled_mixing).max(axis=0),
        "fast_breadth": flatness.clip(0, 0.9),
    }


def detect(ica_sources: ICASources) -> DetectorOutput:
    """Score each component as muscle."""
    features, titles = measure(ica_sources), ["Muscle"] * ica_sources.n_components
    return DetectorOutput(per_component(titles, MODEL, features), features)


@dataclass(frozen=True, eq=False)
class MuscleModel:
    """The filters for short-time spectra of ``2 * hop`` samples, at the rate ``sfreq``."""

    sfreq: float
    hop: int
    tonic: TonicFilter
    phasic: PhasicFilter | None

    def predict(self, buffer: OutputBuffer) -> Iterator[Block]:
        """Yield the tonic and the phasic muscle activity."""
        if buffer.samples.sfreq != self.sfreq:
            raise ValueError(
                f"Muscle removal was fitted at {self.sfreq:g} Hz, and cannot be applied to "
                f"data sampled at {buffer.samples.sfreq:g} Hz. Resample the data to "
                f"{self.sfreq:g} Hz, or clean them separately."
            )
        # Each block reads into the one before it, which must not be subtracted until then.
        previous: list[Block] = []
        for block in _blocks(buffer, self.hop, self.tonic, self.phasic):
            yield from previous
            previous = [block]
        yield from previous


def fit(ica_sources: ICASources, buffer: OutputBuffer, target: Target) -> FitResult:
    """Fit the tonic and the phasic filter, on up to 800 frames of 0.25 s."""
    components, user_included = target.components, target.user_included
    sfreq = buffer.samples.sfreq
    segments = ica_sources.recording.full_timeline.good_segments()
    hop = max(2, fft.next_fast_len(round(0.25 * sfreq / 2), real=True))
    freqs = fft.rfftfreq(2 * hop, 1 / sfreq)
    frames = Frames(segments, sfreq, 2 * hop / sfreq, 800)
    if frames.length < 2 * hop or np.sum(freqs >= _FAST_HZ) < 3:
        return FitResult(None, user_included)
    spectra = np.array(
        [
            _stft(buffer.read(slice(at, at + 2 * hop))[:, None])[:, 0]
            for at in frames.starts
        ]
    )
    spectra = spectra.transpose(2, 1, 0)  # frequency, channel, frame
    tonic = TonicFilter.of(ica_sources, components, spectra, freqs)
    phasic = PhasicFilter.of(spectra - tonic.estimate(spectra), freqs)
    is_untouched = tonic.gains.max(axis=0) < MIN_EXPLAINED
    whole = [i for i in user_included if is_untouched[components.index(i)]]
    is_found = components or phasic
    return FitResult(
        MuscleModel(sfreq, hop, tonic, phasic) if is_found else None, whole
    )


def _stft(frames: Array) -> Array:
    """Return the spectra of frames, after removing the drift that would leak into them."""
    tapered = signal.detrend(frames) * signal.windows.cosine(frames.shape[-1])
    return fft.rfft(tapered.astype(np.float32))


def _blocks(
    buffer: OutputBuffer, hop: int, tonic: TonicFilter, phasic: PhasicFilter | None
) -> Iterator[Block]:
    """Yield the muscle activity by overlap-add, in blocks of 200 frames."""
    length, margin = 200 * hop, 4 * hop
    for segment in buffer.resampler.segments:
        for start in range(segment.start, segment.stop, length):
            count = min(length, segment.stop - start)
            wanted = slice(start - margin, start + -(-count // hop) * hop + margin)
            block = read_padded(buffer.read, wanted, segment, (), 1)
            frames = sliding_window_view(block, 2 * hop, axis=1)[:, ::hop]
            spectra = np.ascontiguousarray(_stft(frames).transpose(2, 0, 1))
            muscle = tonic.estimate(spectra)
            if phasic:
                muscle += phasic.estimate(spectra - muscle)
            frames = fft.irfft(muscle.transpose(1, 2, 0)) * signal.windows.cosine(
                2 * hop
            )
            joined = (frames[:, :-1, hop:] + frames[:, 1:, :hop]).reshape(
                len(frames), -1
            )
            yield Block(start, joined[:, margin - hop : margin - hop + count])


@dataclass(frozen=True)
class TonicFilter:
    """A gain at each frequency for the muscle components, for continuous tension."""

    unmixing: Array
    mixing: Array
    gains: Array  # (n_freqs, n_components)

    @classmethod
    def of(
        cls,
        ica_sources: ICASources,
        components: list[int],
        spectra: Array,
        freqs: Array,
    ) -> TonicFilter:
        """Fit the gains to ``(n_freqs, n_channels, n_frames)`` short-time spectra."""
        unmixing = ica_sources.unmixing[components].astype(np.float32)
        power = abs(unmixing @ spectra) ** 2
        mean = power.mean(axis=2)
        unpeaked = safe_divide(np.minimum(_without_peaks(mean, freqs), mean), mean)
        # Use only the quieter frames, since PhasicFilter handles the bursts.
        levels = np.median(power[freqs >= _FAST_HZ], axis=0)
        is_quiet = levels <= np.percentile(levels, 40, axis=1, keepdims=True)
        power = np.sum(power * is_quiet, axis=2) / is_quiet.sum(axis=1)
        broad = _muscle_spectrum(power, freqs)
        # This ratio is about 0.15 in the brain's spectrum, so only more is muscle.
        rise = safe_divide(
            np.median(broad[(freqs >= _FAST_HZ) & (freqs <= 45)], axis=0),
            power[(freqs > 5) & (freqs < 15)].mean(axis=0),
        )
        gains = (
            safe_divide(broad, power) * unpeaked * (1 - safe_divide(0.15, rise)).clip(0)
        )
        return cls(
            unmixing,
            ica_sources.mixing[:, components].astype(np.float32),
            gains.astype(np.float32),
        )

    def estimate(self, spectra: Array) -> Array:
        """Return the tonic muscle activity in ``(n_freqs, n_channels, n_frames)``."""
        return self.mixing @ (self.gains[..., None] * (self.unmixing @ spectra))


def _covariances(spectra: Array) -> Array:
    """Return the real covariance at each frequency, ``(n_freqs, n_channels, n_channels)``."""
    cross_spectra = spectra @ spectra.conj().transpose(0, 2, 1)
    return cross_spectra.real.astype(float) / spectra.shape[2]


@dataclass(frozen=True)
class PhasicFilter:
    """A multichannel Wiener filter for muscle bursts, which is recomputed in each frame."""

    patterns: Array  # (n_channels, n_axes): the subspace of the bursts
    filters: Array  # (n_freqs, n_axes, n_channels): its LCMV filters
    noise: Array  # (n_freqs, n_axes, n_axes): their output's covariance in quiet frames
    spectrum: Array  # (n_freqs,): of the bursts
    weights: Array  # (n_freqs,): of each frequency, in estimating a burst's covariance

    @classmethod
    def of(cls, spectra: Array, freqs: Array) -> PhasicFilter | None:
        """Fit it to ``(n_freqs, n_channels, n_frames)``; return None if there are no bursts.

        The subspace has up to 24 generalised eigenvectors, along which the active
        frames have over 1.6 times the power of the quiet ones.
        """
        power = abs(spectra) ** 2
        median = np.median(power, axis=2, keepdims=True)
        levels = np.median(median, axis=(1, 2))
        fast = (freqs >= _FAST_HZ) & (levels > 1e-3 * levels[freqs >= _FAST_HZ].max())
        if fast.sum() < 3:
            return None
        # Take the median over frequencies, so that a burst of gamma does not count.
        activity = np.median(safe_divide(power[fast], median[fast]), axis=0)
        activity = safe_divide(activity, np.percentile(activity, 30, axis=1)[:, None])
        activity = ndimage.maximum_filter1d(np.sqrt(np.mean(activity**2, axis=0)), 3)
        is_quiet = activity <= 1.5 * np.percentile(activity, 25)
        if is_quiet.all():
            return None
        quiet, active = (
            _covariances(spectra[..., which]) for which in (is_quiet, ~is_quiet)
        )
        scale = safe_divide(fast, np.einsum("fii->f", quiet))
        whitener, dewhitener = whitening_matrices(
            np.tensordot(scale, quiet + 1e-3 * active, 1), 1e-6
        )
        quiet, active = (whitener @ each @ whitener.T for each in (quiet, active))
        values, axes = linalg.eigh(np.tensordot(scale, active, 1))
        axes = axes[:, values > 1.6][:, -24:]
        if not axes.size:
            return None

        # With few quiet frames, shrink each covariance to its neighbours in frequency.
        traces = np.einsum("fii->f", quiet)[:, None, None] + 1e-30
        share = len(whitener) / (len(whitener) + is_quiet.sum())
        smoothed = ndimage.uniform_filter1d(quiet / traces, 7, axis=0)
        smoothed += 1e-3 * np.eye(len(whitener)) / len(whitener)
        quiet = (1 - share) * quiet + share * smoothed * traces
        # Raise the noise where it is nearly 0, or errors of the model would outweigh
        # it.
        lacking = 0.3 * np.median(traces[fast]) - traces
        quiet += lacking.clip(0) / len(whitener) * np.eye(len(whitener))
        inverse = np.linalg.solve(
            quiet, np.broadcast_to(axes, (len(quiet), *axes.shape))
        )
        noise = np.linalg.inv(axes.T @ inverse)
        filters = noise @ inverse.transpose(0, 2, 1)
        excess = np.einsum(
            "fii->f", filters @ active @ filters.transpose(0, 2, 1) - noise
        ).clip(1e-30)
        spectrum = _muscle_spectrum(excess, freqs)
        spectrum /= spectrum[fast].max()
        snr = fast * spectrum / np.einsum("fii->f", noise)
        weights = np.minimum(safe_divide(snr, np.median(snr[fast])), 1)
        return cls(
            dewhitener @ axes,
            (filters @ whitener).astype(np.float32),
            noise,
            spectrum,
            weights,
        )

    def estimate(self, spectra: Array) -> Array:
        """Return the muscle bursts in ``(n_freqs, n_channels, n_frames)``.

        This is ``A S M (S M + N)⁻¹ W x``, where ``S`` is the spectrum, ``N`` the noise,
        and ``M`` the burst's covariance over three frames.
        """
        signals, used = self.filters @ spectra, self.weights > 0.2
        shares = self.weights[used] / self.weights[used].sum()
        scaled = signals[used] / np.sqrt(self.spectrum[used])[:, None, None]
        whitener, dewhitener = whitening_matrices(
            np.tensordot(shares / self.spectrum[used], self.noise[used], 1), 0
        )
        white = (whitener @ scaled).transpose(2, 1, 0)  # frame, axis, frequency
        local = ((white * shares) @ white.conj().transpose(0, 2, 1)).real
        n_frames = 3
        powers, axes = np.linalg.eigh(ndimage.uniform_filter1d(local, n_frames, axis=0))
        # Power at only a few frequencies is a rhythm, not muscle.
        nearby = np.stack([np.roll(white, shift, axis=0) for shift in (-1, 0, 1)])
        along = np.mean(abs(axes.transpose(0, 2, 1) @ nearby) ** 2, axis=0)
        powers = np.minimum(powers, 1.5 * np.median(along, axis=2))
        # The largest eigenvalue that noise gives, by the Marchenko-Pastur law.
        noise_edge = (1 + np.sqrt(len(whitener) * np.sum(shares**2) / n_frames)) ** 2
        powers = np.where(powers > max(noise_edge, 1.5), powers - 1, 0)
        axes = dewhitener @ axes
        active = np.flatnonzero(powers.any(axis=1))
        covariances = (axes[active] * powers[active, None]) @ axes[active].transpose(
            0, 2, 1
        )
        muscle_part = np.zeros_like(signals)
        for row in np.flatnonzero(self.spectrum > 1e-4) if len(active) else ():
            observed = signals[row][:, active].T
            observed = np.stack([observed.real, observed.imag], axis=2)
            weighted = np.linalg.solve(
                self.spectrum[row] * covariances + self.noise[row], observed
            )
            # Over 4 times the expected power is a spike, not muscle.
            distances = np.sum(weighted * observed, axis=(1, 2)) / len(whitener)
            attenuation = np.maximum(distances / 4, 1)[:, None, None]
            estimate = self.spectrum[row] * covariances @ weighted / attenuation
            muscle_part[row][:, active] = (estimate[..., 0] + 1j * estimate[..., 1]).T
        return self.patterns.astype(np.float32) @ muscle_part


def _without_peaks(power: Array, freqs: Array) -> Array:
    """Median-filter ``(n_freqs, ...)`` spectra over 20 Hz, which removes the rhythms."""
    return ndimage.median_filter(
        power, size=round(20 / freqs[1]) | 1, axes=0, mode="nearest"
    )


def _muscle_spectrum(power: Array, freqs: Array) -> Array:
    """Return the part of ``(n_freqs, ...)`` spectra that is broad and fast, as muscle is."""
    broad = _without_peaks(power, freqs)
    level = np.median(
        broad[(freqs >= 25) & (freqs <= 60)] if freqs[-1] >= 30 else broad[-1:], axis=0
    )
    # Muscle has nothing below 5 Hz, and half of its full level at 18 Hz.
    rising = (freqs > 5) / (1 + (18 / freqs.clip(1)) ** 3)
    ceiling = 1.3 * np.multiply.outer(
        np.where(freqs < 30, rising, np.inf), level + 1e-30
    )
    return np.minimum(np.minimum(broad, power), ceiling)


def _muscle_share(result: BeforeAfter) -> float:
    """Estimate the share of the output's power above 1 Hz that is muscle."""
    frames, spectra = result.after.full_frames, result.after.full_spectra
    fast, slower = frames.between(25, 100), frames.between(12, 20)
    if fast.sum() < 3 or not slower.any():
        return 0.0
    levels = np.minimum(
        spectra[:, fast], 3 * np.percentile(spectra[:, fast], 75, axis=1, keepdims=True)
    )
    # The brain's spectrum falls at least as fast as this.
    expected = np.outer(
        np.median(spectra[:, slower], axis=1), (12 / frames.frequencies[fast]) ** 2
    )
    excess = np.sum(levels - expected, axis=1).clip(0)
    # An amplifier's noise is flat too, but is the same on every sensor.
    excess = excess - 0.5 * np.percentile(excess, 10)
    return float(safe_divide(excess.sum(), spectra[:, frames.between(1, 100)].sum()))


def check(result: BeforeAfter) -> list[Doubt]:
    """Return a doubt if muscle is 30% of the power, or 12% after it was removed."""
    share = _muscle_share(result)
    if share < (0.12 if "muscle" in result.classes else 0.3):
        return []
    remedy = result.remedy(
        "muscle", "mark the worst segments as bad, or analyse only below 20 Hz"
    )
    sentence = f"About {share:.0%} of the remaining power looks like muscle; {remedy}."
    return [Doubt("muscle", sentence, float(np.sqrt(share)))]
