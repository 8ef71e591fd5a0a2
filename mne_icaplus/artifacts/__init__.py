"""From features to labels to removal and its check, with a folder for each class."""

from ._aftermath import BeforeAfter, Doubt
from ._choice import ComponentSelection, select_components
from ._classify import (
    check_close_calls,
    check_thresholds,
    classify,
    classify_components,
)
from ._detection import CLOSE_CALL, Detection
from ._evidence import ICASources
from ._guard import AmplitudeCheck, describe_amplified, describe_restored
from ._labels import ComponentLabels, check_component, html_table
from ._matching import ChannelMapping, as_fitted, fitted_picks
from ._removal import MODES, Removal, fit_linear_removal, keeping_baseline
from ._remove import (
    RemovalResult,
    describe_whole,
    regress_excluded,
    remove,
    remove_artifacts,
    sources_for_removal,
)
from ._storage import removal_from_arrays, removal_to_arrays
from ._subtraction import OutputBuffer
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
