"""From features to labels to removal, with one small file for each class."""

from ._classify import classify_components
from ._labels import ComponentLabels
from ._remove import remove_artifacts
from ._table import THRESHOLDS

__all__ = ["THRESHOLDS", "ComponentLabels", "classify_components", "remove_artifacts"]
