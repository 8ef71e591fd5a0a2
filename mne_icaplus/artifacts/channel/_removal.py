"""Subtract a noisy channel's components whole: there is no brain in them to spare."""

from __future__ import annotations

from .._evidence import Evidence
from .._subtraction import Part, Projection, Subtraction


def learn(
    evidence: Evidence, work: Subtraction, components: list[int], insisted: list[int]
) -> list[Part]:
    """Return the components themselves."""
    return [Projection.of(evidence, components)]
