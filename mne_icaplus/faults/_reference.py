"""Tell a flat reference from a dead channel, and notice a reference that has failed."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from .._base import Array
from ..plugin import Samples
from ..recording import Geometry, Survey, bare_name, ratio
from ._group import NEAR, Group
from ._measures import middle
from ._patching import POTENTIALS, covariance_in, excerpts_of
from ._prediction import Predictor
from ._throughout import DEAD

_FAILED, _FAILED_MICROVOLTS = 6, 50  # a distant reference gives up to 3
_USUAL_NAMES = r"f?cz|cpz|fpz|afz|[am][12]|tp(9|10)|v?ref\w*|vertex.*|e(33|65|129|257)"
_FADING = 1.5  # times the quietest channel, which lies beside the reference or near it
_FORESEEN = 1.3  # times the median channel's residual
_CANCELLED = 0.2  # of the power that the sum of unrelated channels would have


def failed_reference(group: Group) -> str:
    """Say so, if the channels usually share far more than they differ by."""
    m = group.measures
    shared = float(middle(m.shared))
    if shared < max(_FAILED * m.typical, group.microvolts(_FAILED_MICROVOLTS)):
        return ""
    return (
        f"all channels swing as one, by {shared / m.typical:.0f} times what they differ "
        "by, as when the reference has lost contact"
    )


def flat_references(seen: Survey, geometry: Geometry) -> Array:
    """Return which channels of zeros are the reference, and not dead."""
    is_potential = np.isin(seen.types, POTENTIALS)
    is_zero = is_potential & seen.is_flat & (abs(seen.offsets) < 1e-3 * seen.typical)
    live = np.flatnonzero(is_potential & (seen.loudness > DEAD))
    found = np.zeros(len(seen.types), bool)
    # Linked ears make two.
    for row in (
        np.flatnonzero(is_zero).tolist() if len(live) and is_zero.sum() <= 2 else ()
    ):
        found[row] = _is_reference(seen, geometry, row, live, is_zero.sum() == 1)
    return found


def _is_reference(
    seen: Survey, geometry: Geometry, row: int, live: Array, is_alone: bool
) -> bool:
    """Ask whether the signal fades towards a channel, so that zero is its true reading."""
    inst, picks = seen.samples.inst, seen.samples.picks
    excerpts = excerpts_of(replace(seen.timeline, good=seen.counted))
    covariance = covariance_in(Samples(inst, picks[[row, *live]]), excerpts)
    usual = np.median(covariance.diagonal()[1:])
    is_averaged = covariance.sum() < _CANCELLED * len(live) * usual
    if is_alone and inst.info["custom_ref_applied"] and not is_averaged:
        return True  # MNE has set a reference, and it is not the average
    is_usual = bool(re.fullmatch(_USUAL_NAMES, bare_name(inst.ch_names[picks[row]])))
    apart = np.linalg.norm(geometry.plus[live] - geometry.plus[row], axis=1)
    if np.sum(apart < NEAR) >= 2:
        beside = seen.deviations[live[np.argsort(apart)[:4]]].min()
        if beside > (_FADING if is_usual else 1) * seen.deviations[live].min():
            return False
    elif not (is_usual or is_alone):
        return False
    filters = Predictor(covariance, True).residuals()
    powers = np.sum(filters @ covariance * filters, axis=1)
    return is_usual or bool(ratio(powers[0], np.median(powers)) < _FORESEEN**2)
