"""Measure how much a cleaning took away."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from .._base import Array
from ..artifacts import Aftermath
from ..recording import HIGH_PASS_HZ, products, ratio

_PASSED = 0.41  # of the working rate: where half of the power reaches the working copy


def amounts_removed(
    result: Aftermath, energies: Mapping[str, Array]
) -> dict[str, float]:
    """Return shares of the power above 1 Hz, over the good samples.

    ``"total"`` is what was subtracted over what the fitted channels held. Each
    class has the same ratio within its own components. One without any has its
    ``energies`` over what the channels held.
    """
    evidence, view = result.evidence, result.evidence.view
    is_filtered = evidence.info["highpass"] >= HIGH_PASS_HZ and not view.drifts

    def covariance(data: Array) -> Array:
        if is_filtered:
            return products(data, view.good) / view.good.sum()
        return products(view.filtered(data, HIGH_PASS_HZ, None)) / view.good.sum()

    held, taken = covariance(view.data), covariance(view.data - result.after.data)
    fast_held = fast_taken = np.zeros(len(held))
    if view.resampler.step > 1:  # what the working copy lacks, the spectra have
        above = view.full_frames.between(_PASSED * view.sfreq, np.inf)
        fast_held, left = (
            2 * v.full_spectra[:, above].sum(1) / v.full_frames.length
            for v in (view, result.after)
        )
        fast_taken = (fast_held - left).clip(0)
    # Each sensor type counts by its number of channels, whatever its unit.
    powers = (held.diagonal() + fast_held) * view.units**2
    weights = view.units**2 * ratio(
        1, np.array([powers[view.types == k].mean() for k in view.types])
    )
    amounts = {
        "total": float(
            ratio(
                weights @ (taken.diagonal() + fast_taken),
                weights @ (held.diagonal() + fast_held),
            )
        )
    }

    def within(components: list[int], powers: Array) -> Array:
        rows = evidence.unmixing[components]
        return (
            weights
            @ evidence.mixing[:, components] ** 2
            @ np.sum(rows @ powers * rows, axis=1)
        )

    for name, components in sorted(result.members.items()):
        if components:
            amounts[name] = float(
                ratio(within(components, taken), within(components, held))
            )
        elif name in energies and energies[name].any():
            own = weights @ energies[name] / view.full_timeline.good.sum()
            amounts[name] = float(ratio(own, weights @ (held.diagonal() + fast_held)))
    # What is subtracted from a small component can be more than it held.
    return {name: min(share, 1.0) for name, share in amounts.items()}
