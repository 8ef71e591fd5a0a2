"""Detect channels that are bad throughout: flat, noisy, misplaced or bridged."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from .._base import Array
from ..plugin import Samples
from ..recording import (
    AMPLITUDE_REASON,
    MAX_AMPLITUDE_RATIO,
    ChannelStatistics,
    Geometry,
    bare_name,
    channel_groups,
    geometry_of,
    safe_divide,
)
from ._amplitudes import (
    NEIGHBOUR_DISTANCE,
    WINDOW_SECONDS,
    ChannelGroup,
    median,
    quantile,
)
from ._faults import FAULT_THRESHOLDS
from ._interpolation import POTENTIALS, Predictor, good_excerpts, robust_covariance

MIN_NEIGHBOUR_GAIN = 0.2  # a real source reaches a neighbour with at least this share
_SLOW_RATIO = 0.45  # residual_diff / residual: below it, most power is under 6 Hz
_REFERENCE_NAMES = (
    r"(f?cz|cpz|fpz|afz|[am][12]|tp(9|10)|v?ref\w*|vertex|e(33|65|129|257))([\W_]|$)"
)


def flat_or_saturated(
    statistics: ChannelStatistics, names: Array
) -> tuple[dict[str, str], dict[str, str]]:
    """Find the channels that are flat, saturated or wrongly scaled.

    Returns the reason for each, and a doubt for each channel of zeros that could be
    either a dead electrode or the reference.
    """
    is_reference, is_unsure = _flat_references(statistics)
    is_clipped = (
        ~statistics.is_flat & (statistics.clipped > 0.05) & (statistics.deviations > 0)
    )
    # If most channels are clipped, too few are left to interpolate them.
    is_clipped &= is_clipped.mean() < 0.5
    masks = {
        "saturated: it keeps reaching the limit of its recording range": is_clipped,
        AMPLITUDE_REASON: statistics.relative_amplitude > MAX_AMPLITUDE_RATIO,
        "flat: no signal at all": statistics.is_flat & ~is_reference,
    }
    bad = {name: why for why, mask in masks.items() for name in names[mask].tolist()}
    uncertain = {
        str(names[row]): f"{names[row]} is all zeros and was treated as "
        + (
            "the reference. If it is a dead electrode, mark it as a bad channel."
            if is_reference[row]
            else "a dead electrode. If it is the reference, drop it before cleaning and "
            "add it back afterwards."
        )
        for row in np.flatnonzero(is_unsure)
    }
    return bad, uncertain


def _flat_references(statistics: ChannelStatistics) -> tuple[Array, Array]:
    """Return masks of the channels of zeros that are the reference, and of unsure cases."""
    info, picks = statistics.samples.inst.info, statistics.samples.picks
    is_reference, is_unsure = np.zeros((2, len(picks)), bool)
    is_zero = statistics.is_flat & np.isin(statistics.types, POTENTIALS)
    is_zero &= abs(statistics.offsets) < 1e-3 * statistics.median_scale
    if not is_zero.any():
        return is_reference, is_unsure
    geometry, groups = geometry_of(info, picks), channel_groups(info)[picks]
    # A bipolar derivation such as C3-M2 cannot be zero, though Cz-Cz can.
    is_zero &= ~(np.linalg.norm(geometry.plus - geometry.minus, axis=1) > 0)
    has_signal = statistics.relative_amplitude > FAULT_THRESHOLDS["bad_flat"]
    for row in np.flatnonzero(is_zero).tolist():
        others = np.flatnonzero((groups == groups[row]) & has_signal)
        n_zeros = np.sum((groups == groups[row]) & is_zero)
        if len(others) and n_zeros <= 2:  # linked ears give two
            is_reference[row], is_unsure[row] = _is_reference(
                statistics, geometry, row, others, n_zeros == 1
            )
    return is_reference, is_unsure


def _is_reference(
    statistics: ChannelStatistics,
    geometry: Geometry,
    row: int,
    others: Array,
    is_only_zero: bool,
) -> tuple[bool, bool]:
    """Return whether a channel of zeros is the reference, and whether that is unsure.

    The power falls towards the reference, but also towards a dead electrode near it. So
    the channel's name or ``info["custom_ref_applied"]`` has to agree.
    """
    inst, picks = statistics.samples.inst, statistics.samples.picks
    good = statistics.counted & ~statistics.is_repeated
    excerpts = good_excerpts(replace(statistics.timeline, good=good))
    covariance = robust_covariance(Samples(inst, picks[[row, *others]]), excerpts)
    powers = covariance.diagonal()[1:].clip(1e-300)
    if len(others) > 3 and covariance.sum() < 0.2 * len(others) * np.median(powers):
        return False, False  # the channels cancel, so the reference is their average
    has_name = bool(re.match(_REFERENCE_NAMES, bare_name(inst.ch_names[picks[row]])))
    is_stated = is_only_zero and bool(inst.info["custom_ref_applied"])
    distances = np.linalg.norm(geometry.plus[others] - geometry.plus[row], axis=1)
    if np.sum(distances < NEIGHBOUR_DISTANCE) < 2 or len(others) < 6:
        if has_name or not is_only_zero:
            return has_name, False
        # The other channels predict a reference about as well as any good channel.
        filters = Predictor(covariance, True).residual_matrix()
        residuals = np.sum(filters @ covariance * filters, axis=1)
        return is_stated or residuals[0] < 1.3**2 * np.median(residuals), True
    # The power of the 3 nearest electrodes over that of all. In 15 real recordings it
    # is 0.3 to 0.8 beside a reference, and about 1 beside a dead electrode.
    log_powers = np.log(powers)
    ratio = np.exp(log_powers[np.argsort(distances)[:3]].mean() - log_powers.mean())
    if has_name or is_stated:
        return ratio < 1 or (has_name and is_stated), ratio > (
            0.8 if has_name else 0.55
        )
    return False, ratio < 0.8


def failed_reference(group: ChannelGroup) -> str:
    """Return a reason if the common-mode signal is far larger than the channels."""
    common_mode = float(median(group.common_mode))
    # A distant but working reference gives a ratio of up to 3.
    if common_mode < max(6 * group.scale, 50 * group.microvolt):
        return ""
    return (
        f"all channels share a signal {common_mode / group.scale:.0f} times larger than "
        "the differences between them, as when the reference electrode has lost contact"
    )


def noise_scores(
    group: ChannelGroup, residual: Array, diff: Array, backgrounds: Any, scale: Any
) -> Array:
    """Scale ``(n_channels, ...)`` residuals so that a channel is noisy above 1.

    The residual and its first difference are each divided by the geometric mean of their
    background and of the signal's ``scale``. The background alone would make the rim of
    a dense cap noisy, and the signal alone any active channel of a sparse cap.
    """
    # The limits are higher for slow residuals, since an injured brain's slow waves can
    # be very focal, and for the first difference, which tense muscles raise.
    limits = np.where(diff < _SLOW_RATIO * residual, 1.21, 1)
    limits = limits * np.sqrt(backgrounds[0] * scale)
    scores = np.maximum(
        residual / limits, diff / (1.42 * np.sqrt(backgrounds[1] * scale))
    )
    scores /= group.thresholds["bad_noise"]
    return (scores.T / np.where(group.has_neighbours, 1, 2)).T


def median_noise_scores(group: ChannelGroup) -> Array:
    """Return the :func:`noise_scores` of each channel's median window."""
    measures = group.residual, group.residual_diff
    residual, diff = (median(each[:, group.is_normal]) for each in measures)
    backgrounds = [median(group.background(each)) for each in measures]
    return noise_scores(
        group, residual, diff, np.minimum(backgrounds, group.scale), group.scale
    )


def dead_or_noisy(group: ChannelGroup, scores: Array) -> dict[int, str]:
    """Return the reason for each nearly flat, noisy or uncorrelated channel, by row."""
    if not group.is_extracranial:
        return {}
    normal = np.flatnonzero(group.is_normal)
    std = median(group.std[:, normal])
    # Above 2.5 µV a channel is not flat, even if most others are far noisier.
    limit = min(
        group.thresholds["bad_flat"] * median(std), 2.5 * group.microvolt or np.inf
    )
    bad = {}
    for row in np.flatnonzero(std < limit).tolist():
        percent = int(100 * std[row] / median(std)) + 1
        bad[row] = f"flat: under {percent}% of the median channel's amplitude"
    if len(std) < 3:
        return bad
    is_good = ~(scores > 1) & (std >= limit)
    for row in np.setdiff1d(np.flatnonzero(scores > 1), list(bad)).tolist():
        if (
            group.neighbour_gain(row, normal, is_good, normalise=True)
            < MIN_NEIGHBOUR_GAIN
        ):
            residual = median(group.residual[row, normal])
            is_slow = median(group.residual_diff[row, normal]) < _SLOW_RATIO * residual
            bad[row] = (
                f"{'loose: its slow' if is_slow else 'noisy: its'} noise is "
                f"{residual / group.scale:.1f} times the median channel's amplitude"
            )
    if median(correlations := group.max_correlations()) > 0.7:
        for row in np.flatnonzero(
            (correlations < 0.15) & group.has_neighbours
        ).tolist():
            bad.setdefault(row, "dead: it does not correlate with any other channel")
    return bad


def unlike_neighbours(group: ChannelGroup, is_good: Array) -> list[int]:
    """Return the rows of EEG channels whose electrical distances do not fit their position.

    Such a channel was swapped with another, or was dead before re-referencing.
    """
    geometry = group.geometry
    rows = np.flatnonzero(is_good & np.isfinite(geometry.plus).all(axis=1))
    is_bipolar = len(np.unique(np.nan_to_num(geometry.minus), axis=0)) > 1
    n_neighbours = 5
    if not group.is_eeg or is_bipolar or len(rows) <= n_neighbours + 1:
        return []
    spatial = np.linalg.norm(geometry.plus[rows, None] - geometry.plus[rows], axis=2)
    electrical, each = group.signal_distances[np.ix_(rows, rows)], np.arange(len(rows))
    near = np.argsort(spatial.round(6) - np.eye(len(rows)), kind="stable")
    near = near[:, 1 : n_neighbours + 1]
    first, second = np.triu_indices(n_neighbours, 1)
    among_near = median(electrical[near[:, first], near[:, second]])
    to_near = np.sort(electrical[each[:, None], near])
    limit = (0.8 * group.thresholds["bad_noise"]) ** 2
    is_unlike = to_near[:, 1] > limit * np.maximum(among_near, median(among_near))

    # A swapped channel matches a distant channel better than its neighbours. Mirror sites
    # can also match, but only up to twice the neighbours' distance.
    match = electrical.argmin(axis=1)
    is_better = safe_divide(to_near[:, 0], electrical[each, match]) > 1.4
    is_distant = safe_divide(spatial[each, match], spatial[each, near[:, -1]]) > 2.5
    # Of the two, the one that fits its own neighbours worse is misplaced.
    is_match_worse = is_better[match] & (to_near[match, 0] > to_near[:, 0])
    misplaced = np.where(is_match_worse, match, each)[is_better & is_distant]
    found = rows[(is_unlike | np.isin(each, misplaced)) & group.has_neighbours[rows]]
    # If many channels do not fit, the montage is wrong.
    return [] if len(found) > max(2, len(rows) / 8) else found.tolist()


def bridges(group: ChannelGroup, is_good: Array) -> tuple[list[Array], list[Array]]:
    """Return the rows of each set of bridged electrodes, and of each set of copies.

    Both have a very small electrical distance. Bridged electrodes still differ by the
    amplifiers' noise, and a copy or a short circuit does not.
    """
    rows = np.flatnonzero(is_good)
    if not group.is_eeg or len(rows) < 4:
        return [], []
    distances = group.signal_distances[np.ix_(rows, rows)]
    normal = quantile(distances.min(axis=1), 0.75)  # half of a cap can be bridged

    def clusters(limit: float) -> list[Array]:
        labels = connected_components(distances < limit * normal)[1]
        return [rows[labels == k] for k in np.flatnonzero(np.bincount(labels) > 1)]

    return clusters(0.02), clusters(0.0005)


def focal_sources(
    group: ChannelGroup, suspect: Array, is_good: Array
) -> tuple[Array, dict[str, str]]:
    """Tell a cortical source under one electrode from a fault of that electrode.

    On a sparse cap, such a source reaches the neighbours too weakly to show in a single
    event, so each channel's ``(n_channels, n_windows)`` suspect windows are pooled. On a
    10-20 cap, a radial dipole at 0.7 of the head's radius gives the neighbours a gain of
    0.12 or more, and a fault up to 0.03.

    Returns a mask of the channels with a likely source, and a doubt for each channel
    with a possible one.
    """
    likely_gain, possible_gain, n_neighbours = 0.09, 0.045, 4
    is_focal, uncertain = np.zeros(len(suspect), bool), {}
    for row in np.flatnonzero(suspect.any(axis=1)).tolist():
        others = np.flatnonzero(is_good & (np.arange(len(is_good)) != row))
        # On a denser cap, any source reaches several electrodes in every event.
        if not group.is_eeg or not 2 * n_neighbours <= len(others) < 40:
            continue
        chosen = np.flatnonzero(suspect[row])
        # The first difference of a sine wave has 2 sin(π f / sfreq) times its amplitude.
        ratios = safe_divide(
            group.residual_diff[row, chosen], group.residual[row, chosen]
        )
        cycles = np.arcsin(min(np.median(ratios) / 2, 1)) / np.pi
        frequency = cycles * group.data.shape[2] / WINDOW_SECONDS
        distances = group.sensor_distances[row, others]
        if not np.isfinite(distances).all():
            distances = group.signal_distances[row, others]
        near, distant = np.split(others[np.argsort(distances)], [n_neighbours])
        some = chosen[:: 1 + len(chosen) // 400]
        data = group.data[:, some] + group.shifts[:, some, None]
        gains = _window_gains(data[[row, *near]] - data[distant].mean(axis=0))
        low, gain = np.percentile(gains, [25, 50])
        # Seizures, spikes and mu have a mean frequency of 2.5 to 15 Hz. Sweat is slower,
        # and also reaches the neighbours, as a few windows can by chance.
        if not (gain > possible_gain and frequency < 15):
            continue
        is_consistent = low > possible_gain and len(chosen) >= 16
        is_focal[row] = is_consistent and gain > likely_gain and frequency > 2.5
        if not is_focal[row]:
            name = str(group.names[row])
            uncertain[name] = (
                f"{name} was treated as a bad channel, but its neighbours record "
                f"{gain:.0%} of its signal, so it may show a focal source in the brain. "
                f"Inspect {name} before you rely on its interpolation."
            )
    return is_focal, uncertain


def _window_gains(data: Array) -> Array:
    """Regress the neighbours on the first row of ``(n_rows, n_windows, n_times)``.

    Returns the mean slope in each of the half of the windows with the most power.
    """
    covariances = np.einsum("iwk,jwk->wij", data, data)
    # The covariance among the neighbours is background activity, or a blink.
    among = covariances[:, 1:, 1:][:, ~np.eye(len(data) - 1, dtype=bool)].mean(axis=1)
    power = covariances[:, 0, 0] - among
    gains = safe_divide(covariances[:, 0, 1:].mean(axis=1) - among, power)
    return gains[power >= np.median(power)]
