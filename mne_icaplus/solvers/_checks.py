"""What data a fit accepts, and how many components it can give."""

from __future__ import annotations

from numbers import Integral, Real
from typing import Any

import numpy as np

from .._base import Array, require_memory, warn
from ._whitening import PrincipalAxes

# Samples for each entry of the unmixing matrix, below which ICA fits the noise.
_SAMPLES_PER_WEIGHT = 2


def first_non_finite(data: Array) -> tuple[int, int] | None:
    """Return the channel and the sample of the earliest NaN or Inf, if any."""
    with np.errstate(all="ignore"):
        suspects = np.flatnonzero(~np.isfinite(data.sum(axis=1)))
    positions = [
        (int(bad.argmax()), int(channel))
        for channel in suspects
        if (bad := ~np.isfinite(data[channel])).any()
    ]
    return min(positions)[::-1] if positions else None


def as_samples(X: Any) -> Array:
    """Return finite float64 data of shape ``(n_channels, n_samples)``."""
    if np.ma.is_masked(X):
        raise ValueError("X has masked entries. Drop those samples, or fill them in.")
    data = np.asarray(X)
    if data.dtype.kind == "c":
        raise TypeError("X is complex, and ICA here is for real data. Give X.real.")
    if data.dtype.kind not in "biuf":
        raise TypeError(
            f"X must be an array of numbers, but is a {type(X).__name__} of "
            f"{data.dtype}. For Raw or Epochs, use ICA(method=...).fit(inst)."
        )
    if data.ndim != 2 or not data.size:
        raise ValueError(
            f"X must have the shape (n_channels, n_samples), but has {data.shape}. "
            "ICA needs at least 2 channels; join epochs with np.hstack(X)."
        )
    check_channel_count(len(data))
    if data.dtype != np.float64:
        require_memory(8 * data.size, "a float64 copy of X", "Decimate it.")
        data = data.astype(np.float64)
    if place := first_non_finite(data):
        raise ValueError(
            f"X is not finite: channel {place[0]} has {data[place]} at sample "
            f"{place[1]}. Drop or repair the samples with NaN or Inf."
        )
    return data


def check_channel_count(n_channels: int) -> None:
    """Refuse a single channel."""
    if n_channels < 2:
        raise ValueError(
            "ICA needs at least 2 channels to separate, but was given a single "
            "channel. Pick more channels."
        )


def check_sample_count(n_channels: int, n_samples: int, n_components: Any) -> None:
    """Refuse a request that is malformed, or that the samples cannot meet."""
    if isinstance(n_components, Integral) and not isinstance(n_components, bool):
        is_valid, wanted = int(n_components) >= 1, int(n_components)
    else:
        is_share = isinstance(n_components, Real) and 0 < float(n_components) < 1
        is_valid, wanted = n_components is None or is_share, n_channels
    if not is_valid:
        raise ValueError(
            "n_components must be a positive whole number, a share of the variance "
            f"between 0 and 1, or None, but is {n_components!r}."
        )
    if n_samples <= min(wanted, n_channels):
        raise ValueError(
            f"There are too few samples: {n_samples}, for {wanted} components. ICA "
            "needs many more samples than components. Give more data, or ask for "
            "fewer n_components."
        )


def supported_components(n_samples: int) -> int:
    """Return the most components that so many samples can estimate."""
    return int(np.sqrt(n_samples / _SAMPLES_PER_WEIGHT))


def count_components(
    n_components: Any, pca: PrincipalAxes, rank: int, n_samples: int
) -> int:
    """Turn the user's ``n_components`` into a number that the data allow."""
    if rank < 2:
        raise ValueError(
            f"The data have rank {rank}: their channels are flat or copies of one "
            "another, so there is nothing to separate. Check the channels picked."
        )
    if n_components is None:
        count = rank
    elif isinstance(n_components, Integral):
        count = int(n_components)
    else:
        shares = np.cumsum((pca.deviations / pca.deviations[0]) ** 2)
        count = min(int(np.sum(shares <= n_components * shares[-1])) + 1, rank)
        if count == 1:
            raise ValueError(
                f"One principal component holds {1 / shares[-1]:.4%} of the variance, "
                f"so n_components={n_components} leaves nothing to separate. Mark a "
                "dominant channel bad, or give n_components as a whole number."
            )
    if count > rank:
        raise ValueError(
            f"n_components is {count}, but the data have rank {rank}. An average "
            "reference, projectors, SSS, and interpolated or flat channels all lower "
            f"the rank. Ask for {rank} or fewer, or for None."
        )
    if count > (supported := supported_components(n_samples)):
        warn(
            f"{n_samples} samples are too few for {count} reliable components, which "
            f"take {_SAMPLES_PER_WEIGHT * count**2} or more. Give more data, or set "
            f"n_components to {max(supported, 2)} or fewer."
        )
    return count
