"""What a cleaning of a real recording has to reach."""

from __future__ import annotations

from collections.abc import Mapping

from .._task import Scores
from ._measures import Locked

#: The doubts that ask a person to look. Together they should be on a third of recordings.
WORRIES = ("brain", "eog", "ecg")
#: With more than this left, and more than the target, silence is a fault of its own.
_WORTH_A_DOUBT = 0.3
#: An artifact is plain if one event stands this many deviations high, in the channels'
#: best weighted sum, and if chance alone would not make more than this seem left.
_LEAST_HEIGHT, _MOST_CHANCE = 2.5, 0.25
_FEW_CHANNELS = 8  # so few cannot tell a blink from the brain as well
Limits = dict[str, float]


def limits_for(lab: str, locked: Mapping[str, Locked], n_channels: int) -> Limits:
    """Return the most that each measure may be. Only a plain artifact has a limit.

    Infants' hearts count however low they are. With few events, a limit is widened
    to what chance alone gives at two standard errors of the power.
    """
    targets = {
        "ecg": 0.35 if lab in ("infants", "neonates") else 0.2,
        "eog": 0.25 if n_channels <= _FEW_CHANNELS else 0.15,
    }
    left = {
        f"{kind} left": max(targets[kind], 2**0.5 * each.chance)
        for kind, each in locked.items()
        if each.chance <= _MOST_CHANCE
        and (each.height >= _LEAST_HEIGHT or lab == "infants")
    }
    return left | {
        "loudest": 1.5,
        "changed": 0.1,
        "alpha lost": 0.05,
        "mains left": 0.05,
    }


def plain(limits: Limits) -> list[str]:
    """List the classes, of "ecg" and "eog", that are plain."""
    return [kind for kind in ("ecg", "eog") if f"{kind} left" in limits]


def misses(limits: Limits, scores: Scores) -> list[str]:
    """List the measures that are over their limits."""
    return [name for name, most in limits.items() if scores.get(name, 0) > most]


def silent_misses(limits: Limits, scores: Scores) -> list[str]:
    """List the plain artifacts of which much is left, with no doubt on that topic."""
    return [
        kind
        for kind in plain(limits)
        if scores[f"{kind} left"] > max(limits[f"{kind} left"], _WORTH_A_DOUBT)
        and kind not in scores.get("doubts", {})
    ]
