"""A noisy channel in the output is a fault, and is told of with the others."""

from __future__ import annotations

from .._aftermath import Aftermath, Doubt


def check(result: Aftermath) -> list[Doubt]:
    """Return no doubt of this class's own."""
    return []
