"""From features to labels to removal and its check, with a folder for each class."""

from ._aftermath import Aftermath, Doubt
from ._choice import Choice, choice_of
from ._classify import (
    check_close_calls,
    check_thresholds,
    classify,
    classify_components,
)
from ._detection import CLOSE_CALL, Detection
from ._evidence import Evidence
from ._guard import Guard, harm_in_words, louder_in_words
from ._labels import ComponentLabels, check_component, html_table
from ._matching import Carried, as_fitted, fitted_picks
from ._removal import MODES, Removal, keeping_baseline, learn_fixed
from ._remove import (
    Removed,
    bystanders_of,
    evidence_for_removal,
    remove,
    remove_artifacts,
    whole_in_words,
)
from ._storage import removal_from_arrays, removal_to_arrays
from ._subtraction import Subtraction
from ._table import (
    DEFAULT_CLASSES,
    DETECTED_BY_EVENTS,
    OTHER,
    SPECTRAL_CHECKS,
    TABLE,
    THRESHOLDS,
    check_classes,
)
from .bursts import BurstFilter, CosineFrames, calibrate
from .heart import find_beats

__all__ = ["THRESHOLDS", "ComponentLabels", "classify_components", "remove_artifacts"]
