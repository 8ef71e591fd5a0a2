"""Measure how much a cleaning took away."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from .._base import Array
from ..artifacts import BeforeAfter
from ..recording import HIGH_PASS_HZ, gram_matrix, safe_divide

_PASSED = 0.41  # of the working rate: where half of the power reaches the working copy


def amounts_removed(
    result: BeforeAfter, energies: Mapping[str, Array]
) -> dict[str, float]:
    """Return shares of the power above 1 Hz, over the good samples.

    ``"total"`` is what was subtracted over what the fitted channels held. Each
    class has the same ratio within its own components. One without any has its
    ``energies`` over what the channels held.
    """
    ica_sources, recording = result.ica_sources, result.ica_sources.recording
    is_filtered = (
        ica_sources.info["highpass"] >= HIGH_PASS_HZ and not recording.has_drift
    )

    def covariance(data: Array) -> Array:
        if is_filtered:
            return gram_matrix(data, recording.good) / recording.good.sum()
        return (
            gram_matrix(recording.filtered(data, HIGH_PASS_HZ, None))
            / recording.good.sum()
        )

    held, taken = (
        covariance(recording.data),
        covariance(recording.data - result.after.data),
    )
    fast_held = fast_taken = np.zeros(len(held))
    if recording.resampler.step > 1:  # what the working copy lacks, the spectra have
        above = recording.full_frames.between(_PASSED * recording.sfreq, np.inf)
        fast_held, left = (
            2 * v.full_spectra[:, above].sum(1) / v.full_frames.length
            for v in (recording, result.after)
        )
        fast_taken = (fast_held - left).clip(0)
    # Each sensor type counts by its number of channels, whatever its unit.
    powers = (held.diagonal() + fast_held) * recording.units**2
    weights = recording.units**2 * safe_divide(
        1, np.array([powers[recording.types == k].mean() for k in recording.types])
    )
    amounts = {
        "total": float(
            safe_divide(
                weights @ (taken.diagonal() + fast_taken),
                weights @ (held.diagonal() + fast_held),
            )
        )
    }

    def within(components: list[int], powers: Array) -> Array:
        rows = ica_sources.unmixing[components]
        return (
            weights
            @ ica_sources.mixing[:, components] ** 2
            @ np.sum(rows @ powers * rows, axis=1)
        )

    for name, components in sorted(result.members.items()):
        if components:
            amounts[name] = float(
                safe_divide(within(components, taken), within(components, held))
            )
        elif name in energies and energies[name].any():
            own = weights @ energies[name] / recording.full_timeline.good.sum()
            amounts[name] = float(
                safe_divide(own, weights @ (held.diagonal() + fast_held))
            )
    # What is subtracted from a small component can be more than it held.
    return {name: min(share, 1.0) for name, share in amounts.items()}
