"""Choose the channels and the samples for the ICA, and fit it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import mne
import numpy as np
from mne.preprocessing import ICA

from .._base import Array, require_memory, warn
from ..faults import Faults, counted
from ..plugin import RawOrEpochs, highest_rank, note_high_pass, signal_rank
from ..recording import (
    HIGH_PASS_HZ,
    Recording,
    brain_channels,
    with_named_positions,
    working_step,
)
from ..solvers import (
    METHODS,
    check_channel_count,
    check_sample_count,
    principal_axes,
    supported_components,
)

# A fit to this many samples is always fast, so shorter recordings are used in full.
_CHEAP_FIT_SAMPLES = 50_000


def new_ica(
    method: str, n_components: Any, fit_params: Mapping[str, Any] | None, seed: Any
) -> ICA:
    """Return an unfitted ICA that gives the same result on every run."""
    seed = 0 if seed is None and method not in METHODS else seed
    params = dict(fit_params or {})
    if method in ("picard_h2", "picard_h1", "picard_o") and params.get("smooth", True):
        # Artifacts are far from Gaussian, and have converged at this gradient norm. The
        # many further iterations only rotate nearly Gaussian components among themselves.
        params.setdefault("tol", 4e-3)
    with mne.use_log_level("warning"):
        return ICA(n_components, method=method, fit_params=params, random_state=seed)


def pick_channels(inst: RawOrEpochs, picks: Any, notes: list[str]) -> list[int]:
    """Return the indices of the user's picks, or else of the good brain channels."""
    if picks is None:
        indices = brain_channels(inst, notes)
    else:
        # MNE resolves picks publicly only through an object with data.
        info = inst.info
        probe = mne.EvokedArray(np.zeros((info["nchan"], 1)), info, verbose="error")
        names = probe.pick(picks, exclude="bads").ch_names
        indices = sorted(info.ch_names.index(name) for name in names)
    check_channel_count(len(indices))
    return indices


def bytes_needed(inst: RawOrEpochs, n_picks: int, n_components: Any) -> float:
    """Estimate the peak memory that ``clean`` adds, including its output.

    The factors were measured with benchmarks/scale.py. The removal holds 10 float32 arrays
    of the downsampled copy's size, the fit takes 22 bytes for each value that it is given,
    and block buffers and libraries take 80 MB.
    """
    n_samples = len(inst.times) * len(getattr(inst, "events", [None]))
    n_downsampled = n_samples / working_step(inst.info["sfreq"], n_samples)
    n_fitted = min(n_downsampled, _max_fit_samples(n_picks, n_components))
    output = 8 * len(inst.ch_names) * n_samples
    downsampled = 4 * n_picks * n_downsampled
    during_fit = output * (not inst.preload) + downsampled + 22 * n_picks * n_fitted
    return 8e7 + max(output + 10 * downsampled, during_fit)


def check_memory(inst: RawOrEpochs, n_picks: int, n_components: Any) -> None:
    """Raise a MemoryError, before any work is done, if the cleaning would not fit."""
    require_memory(
        bytes_needed(inst, n_picks, n_components),
        f"cleaning {n_picks} channels",
        "Resample or crop the recording. A plain MNE ICA, fitted to decimated data or "
        "with fewer components, also needs less memory.",
    )


def describe_left_out(recording: Recording, faults: Faults) -> list[str]:
    """Return notes on the channels and samples that are left out of the fit."""
    notes = [
        f"Left out of the fit: {', '.join(names)} ({reason})."
        for reason, names in recording.unusable_channels.items()
    ]
    if faults.bridges:
        groups = "; ".join(", ".join(group) for group in faults.bridges)
        notes.append(
            f"These electrodes are bridged, so they record almost the same signal: {groups}."
        )
    spans, sfreq = faults.spans(recording.samples.inst), recording.samples.sfreq
    if glitches := [span for span in spans if span.description == "BAD_glitch"]:
        times = ", ".join(f"{span.start / sfreq:.2f}" for span in glitches[:5])
        n_samples = sum(span.stop - span.start for span in glitches)
        notes.append(
            f"Left out of the fit, and not cleaned: {counted(len(glitches), 'glitch')} "
            f"({counted(n_samples, 'sample')} in all), "
            f"{'the first ' * (len(glitches) > 5)}at {times} s from the start of the data."
        )
    if local := [span for span in spans if span.names]:
        names = {name for span in local for name in span.names}
        seconds = sum(span.stop - span.start for span in local) / sfreq
        notes.append(
            f"Left out of the fit: bad segments on {counted(len(names), 'channel')} "
            f"({seconds:.1f} s in all). They are listed with the recording's faults."
        )
    return notes


def fit_ica(
    recording: Recording, ica: ICA, decim: int | None, notes: list[str]
) -> None:
    """Fit the ICA to a subset of the good samples of the downsampled copy."""
    inst, good = recording.samples.inst, np.flatnonzero(recording.good)
    # With positions, MNE can plot the topographies.
    info = with_named_positions(mne.pick_info(inst.info, recording.picks))
    # Three samples for each cycle at the low-pass edge represent the whole band.
    cycles_per_sample = (info["lowpass"] or recording.sfreq) / recording.sfreq
    n_samples = min(
        _max_fit_samples(len(recording.picks), ica.n_components),
        max(_CHEAP_FIT_SAMPLES, round(len(good) * 3 * cycles_per_sample)),
        -(-recording.full_timeline.good.sum() // (decim or 1)),
    )
    samples = _subsample(good, n_samples)
    check_sample_count(highest_rank(info), len(samples), ica.n_components)
    data = _training_data(recording, samples)
    if ica.n_components is None:
        ica.n_components = _limit_components(data, info, notes)

    raw = mne.io.RawArray(data, info, verbose="warning")
    note_high_pass(raw, HIGH_PASS_HZ)
    ica.fit(raw, picks=np.arange(len(data)))
    ica.current_fit = "epochs" if isinstance(inst, mne.BaseEpochs) else "raw"


def _max_fit_samples(n_channels: int, n_components: Any) -> int:
    """Allow 20 samples for each weight of the unmixing matrix: more change it little."""
    is_count = isinstance(n_components, (int, np.integer))
    size = min(int(n_components), n_channels) if is_count else n_channels
    return max(_CHEAP_FIT_SAMPLES, 20 * size**2)


def _subsample(samples: Array, count: int) -> Array:
    """Choose the ``count`` sample indices t with the smallest ``t / φ mod 1``.

    φ is the golden ratio. The choice is even, but unlike a fixed stride it cannot alias
    the line noise. It also hardly changes when other samples are left out.
    """
    if count >= len(samples):
        return samples
    order = np.argpartition(samples * ((5**0.5 - 1) / 2) % 1, count)
    return samples[np.sort(order[:count])]


def _training_data(recording: Recording, samples: Array) -> Array:
    """Return ``(n_channels, n_samples)`` in SI units, high-passed if the data drift."""
    data = np.empty((len(recording.picks), len(samples)))
    for first in range(
        0, len(data), 8
    ):  # a few channels at a time, to limit the memory
        rows = slice(first, first + 8)
        values = recording.data[rows] * recording.units[rows, None]
        if recording.has_drift:
            values = recording.filtered(values, HIGH_PASS_HZ, None)
        data[rows] = values[:, samples]
    if not recording.has_drift:
        data += recording.offsets[:, None]
    return data


def _limit_components(data: Array, info: mne.Info, notes: list[str]) -> int | None:
    """Return the number of components that a short recording supports, or None for all."""
    supported = max(2, supported_components(data.shape[1]))
    if supported >= len(data) or supported >= signal_rank(principal_axes(data), info):
        return None
    notes.append(
        f"{data.shape[1]} samples are too few for {len(data)} channels, so only "
        f"{supported} components are fitted. Use a longer recording to fit more."
    )
    warn(notes[-1])
    return supported
