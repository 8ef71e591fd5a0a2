"""The table of artifact classes. A new class is one module and one row here."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from types import MappingProxyType
from typing import Protocol

from . import cardiac, channel_noise, line_noise, muscle, ocular
from ._detection import DetectorOutput, Target, Threshold, Thresholds
from ._model import FitResult, OutputBuffer
from ._sources import ICASources


class ArtifactClass(Protocol):
    """What the module of each class provides."""

    TITLE: str

    @property
    def THRESHOLDS(self) -> Sequence[Threshold]:
        """The thresholds that the user can change."""

    def detect(self, ica_sources: ICASources) -> DetectorOutput:
        """Find and score every candidate artifact."""

    def fit(
        self, ica_sources: ICASources, buffer: OutputBuffer, target: Target
    ) -> FitResult:
        """Fit a model of the target to the data in the buffer."""


# In the order of removal: each class is fitted after those before it were subtracted.
TABLE: dict[str, ArtifactClass] = {
    "line_noise": line_noise,
    "eog": ocular,
    "ecg": cardiac,
    "ch_noise": channel_noise,
    "muscle": muscle,
}
# These give topographies to the linear mode, which removes other components whole.
LINEAR_PATTERNS = {
    "eog": ocular.linear_patterns,
    "line_noise": line_noise.linear_patterns,
}
# These look for residual artifact in the spectrum of the output.
SPECTRAL_CHECKS = (line_noise.check, muscle.check)

OTHER = "other"
DEFAULT_CLASSES = ("eog", "ecg", "line_noise")
# These are detected as events, so their residual is measured in the events' average.
DETECTED_BY_EVENTS = ("eog", "ecg")
# These are modelled on the channels, so they are removed even if no component has them.
DETECTED_IN_CHANNELS = ("line_noise", "muscle")
THRESHOLDS: Thresholds = MappingProxyType(
    {each.name: each.default for row in TABLE.values() for each in row.THRESHOLDS}
)


def check_classes(classes: str | Iterable[str]) -> tuple[str, ...]:
    """Return the names of the classes as a tuple; raise if one is unknown."""
    names = (classes,) if isinstance(classes, str) else tuple(classes)
    if unknown := [name for name in names if name not in TABLE]:
        raise ValueError(
            f"Unknown class {unknown[0]!r}. Choose from {', '.join(TABLE)}."
        )
    return names
