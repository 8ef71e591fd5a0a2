"""Tell a flat reference from a dead channel, and notice a reference that has failed."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from .._base import Array
from ..plugin import Samples
from ..recording import ChannelStatistics, Geometry, bare_name, channel_groups
from ._group import NEAR, Group
from ._measures import middle
from ._patching import POTENTIALS, covariance_in, excerpts_of
from ._prediction import Predictor
from ._thresholds import FAULT_THRESHOLDS

_FAILED, _FAILED_MICROVOLTS = 6, 50  # a distant reference gives up to 3
_USUAL_NAMES = (
    r"(f?cz|cpz|fpz|afz|[am][12]|tp(9|10)|v?ref\w*|vertex|e(33|65|129|257))([\W_]|$)"
)
# The power of the nearest electrodes over that of all. In 15 real recordings it is 0.3 to
# 0.8 beside a reference, and about 1 beside a dead electrode.
_N_NEIGHBOURS, _FADED, _PLAINLY_FADED = 3, 0.8, 0.55
_FORESEEN = 1.3  # times the median channel's residual
_CANCELLED = 0.2  # of the power that the sum of unrelated channels would have


def failed_reference(group: Group) -> str:
    """Say so, if the channels usually share far more than they differ by."""
    m = group.measures
    shared = float(middle(m.shared))
    if shared < max(_FAILED * m.median_scale, group.microvolts(_FAILED_MICROVOLTS)):
        return ""
    return (
        f"all channels swing as one, by {shared / m.median_scale:.0f} times what they differ "
        "by, as when the reference has lost contact"
    )


def flat_references(
    statistics: ChannelStatistics, geometry: Geometry
) -> tuple[Array, Array]:
    """Return which channels of zeros pass for the reference, and of which that is unsure."""
    is_zero = statistics.is_flat & (
        abs(statistics.offsets) < 1e-3 * statistics.median_scale
    )
    is_zero &= np.isin(statistics.types, POTENTIALS)
    # A pair such as C3-M2 cannot be zero, unless it is Cz-Cz.
    is_zero &= ~(np.linalg.norm(geometry.plus - geometry.minus, axis=1) > 0)
    groups = channel_groups(statistics.samples.inst.info)[statistics.samples.picks]
    is_reference, is_unsure = np.zeros((2, len(groups)), bool)
    for row in np.flatnonzero(is_zero).tolist():
        alike = groups == groups[row]
        live = np.flatnonzero(
            alike & (statistics.relative_amplitude > FAULT_THRESHOLDS["bad_flat"])
        )
        if len(live) and np.sum(is_zero & alike) <= 2:  # linked ears make two
            is_alone = np.sum(is_zero & alike) == 1
            is_reference[row], is_unsure[row] = _judged(
                statistics, geometry, row, live, is_alone
            )
    return is_reference, is_unsure


def _judged(
    statistics: ChannelStatistics,
    geometry: Geometry,
    row: int,
    live: Array,
    is_alone: bool,
) -> tuple[bool, bool]:
    """Tell whether a channel of zeros is the reference, and whether that is unsure.

    The signal fades towards a reference. But it also fades towards a dead electrode that
    lies near the reference, so the channel's name and the file have to agree.
    """
    inst, picks = statistics.samples.inst, statistics.samples.picks
    excerpts = excerpts_of(
        replace(statistics.timeline, good=statistics.counted & ~statistics.is_repeated)
    )
    covariance = covariance_in(Samples(inst, picks[[row, *live]]), excerpts)
    powers = covariance.diagonal()[1:].clip(1e-300)
    if len(live) > _N_NEIGHBOURS and covariance.sum() < _CANCELLED * len(
        live
    ) * np.median(powers):
        return False, False  # the reference is the average
    is_usual = bool(re.match(_USUAL_NAMES, bare_name(inst.ch_names[picks[row]])))
    is_stated = is_alone and bool(inst.info["custom_ref_applied"])
    apart = np.linalg.norm(geometry.plus[live] - geometry.plus[row], axis=1)
    if np.sum(apart < NEAR) < 2 or len(live) < 2 * _N_NEIGHBOURS:
        if is_usual or not is_alone:
            return is_usual, False
        filters = Predictor(covariance, True).residuals()
        residuals = np.sum(filters @ covariance * filters, axis=1)
        return is_stated or residuals[0] < _FORESEEN**2 * np.median(residuals), True
    fading = np.exp(
        np.log(powers[np.argsort(apart)[:_N_NEIGHBOURS]]).mean() - np.log(powers).mean()
    )
    if is_usual or is_stated:
        is_reference = fading < 1 or (is_usual and is_stated)
        return is_reference, fading > (_FADED if is_usual else _PLAINLY_FADED)
    return False, fading < _FADED
