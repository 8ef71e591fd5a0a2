"""From features to labels to removal and its check, with a folder for each class."""

from ._aftermath import Aftermath
from ._classify import check_thresholds, classify, classify_components
from ._evidence import Evidence
from ._labels import ComponentLabels, check_component, html_table
from ._matching import as_fitted, fitted_picks
from ._remove import (
    MODES,
    baseline_means,
    drop_whole,
    evidence_for_removal,
    members_of,
    remove_artifacts,
    restore_baseline,
    subtract,
)
from ._table import DEFAULT_CLASSES, OTHER, TABLE, THRESHOLDS, check_classes
from .heart import find_beats

__all__ = ["THRESHOLDS", "ComponentLabels", "classify_components", "remove_artifacts"]
