"""The thresholds of the faults and the bursts that a user can set."""

from __future__ import annotations

from collections.abc import Mapping
from types import MappingProxyType

from .._base import check_choice, check_range

#: The default thresholds of the faults and the bursts. Each is a ratio of amplitudes.
FAULT_THRESHOLDS: Mapping[str, float] = MappingProxyType(
    {
        "bad_flat": 0.08,  # of the median channel: even the reference's neighbour has more
        "bad_noise": 3.3,  # a lasting residual: tense muscles at the rim of a cap reach 3
        "bad_pop": 6.0,  # a brief residual, over the median channel
        "bad_movement": 8.0,  # the median channel, over its usual amplitude
        "burst": 2.5,  # a second's largest component, over that of a usual second
    }
)


def check_fault_thresholds(thresholds: Mapping[str, float] | None) -> dict[str, float]:
    """Return the default thresholds with the user's in their place."""
    for name, limit in (thresholds or {}).items():
        check_choice("The name of a threshold", name, tuple(FAULT_THRESHOLDS))
        check_range(name, limit, ends="(]")
    return {**FAULT_THRESHOLDS, **(thresholds or {})}
