"""Every artifact class, by name."""

from __future__ import annotations

from collections.abc import Iterable
from types import MappingProxyType
from typing import Protocol

from . import channel, eyes, heart, mains, muscle
from ._aftermath import Aftermath, Doubt
from ._evidence import Evidence
from ._model import Thresholds, Verdict
from ._subtraction import Part, Subtraction


class ArtifactClass(Protocol):
    """What the folder of each class offers."""

    TITLE: str
    THRESHOLDS: dict[str, float]

    def assess(self, evidence: Evidence, limits: Thresholds) -> Verdict:
        """Give every component a probability."""

    def learn(
        self,
        evidence: Evidence,
        work: Subtraction,
        components: list[int],
        insisted: list[int],
    ) -> list[Part]:
        """Describe the artifact. A person flagged ``insisted``, against the classifier."""

    def check(self, result: Aftermath) -> list[Doubt]:
        """Look at the output, and return any doubts."""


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

OTHER = "other"
DEFAULT_CLASSES = ("eog", "ecg", "line_noise")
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
