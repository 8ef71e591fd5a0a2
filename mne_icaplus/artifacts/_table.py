"""Every artifact class, by name."""

from __future__ import annotations

from collections.abc import Iterable
from types import MappingProxyType
from typing import Protocol

from . import channel, eyes, heart, mains, muscle
from ._detection import Findings, Target
from ._evidence import ICASources
from ._model import Thresholds
from ._subtraction import Learnt, OutputBuffer


class ArtifactClass(Protocol):
    """What the module of each class offers."""

    THRESHOLDS: dict[str, float]

    def detect(self, ica_sources: ICASources) -> Findings:
        """Find and score every candidate."""

    def learn(
        self, ica_sources: ICASources, buffer: OutputBuffer, target: Target
    ) -> Learnt:
        """Fit a model of what is to be removed."""


# In the order of removal: each class sees the data without those before it.
TABLE: dict[str, ArtifactClass] = {
    "line_noise": mains,
    "eog": eyes,
    "ecg": heart,
    "ch_noise": channel,
    "muscle": muscle,
}
# These can give their maps to one fixed matrix. Other components go whole in that mode.
FIELDS = {"eog": eyes.fields, "line_noise": mains.fields}
# These are spread over the channels, so the output's spectrum tells what is left of them.
SPECTRAL_CHECKS = (mains.check, muscle.check)

OTHER = "other"
DEFAULT_CLASSES = ("eog", "ecg", "line_noise")
# These are removed by their detections, and a doubt tells what is left at their events.
DETECTED_BY_EVENTS = ("eog", "ecg")
# These are found in the channels, so they go even if they flag no component.
WITHOUT_COMPONENTS = ("line_noise", "muscle")
THRESHOLDS: Thresholds = MappingProxyType(
    {name: limit for row in TABLE.values() for name, limit in row.THRESHOLDS.items()}
)


def check_classes(classes: str | Iterable[str]) -> tuple[str, ...]:
    """Return the names as a tuple, or refuse one that is no class."""
    names = (classes,) if isinstance(classes, str) else tuple(classes)
    if unknown := [name for name in names if name not in TABLE]:
        raise ValueError(
            f"Unknown class {unknown[0]!r}. Choose from {', '.join(TABLE)}."
        )
    return names
