"""From features to labels to removal and its check, with a folder for each class."""

from ._aftermath import Aftermath, Doubt
from ._bystanders import Bystanders
from ._choice import Choice, choice_of
from ._classify import check_thresholds, classify, classify_components
from ._evidence import Evidence
from ._guard import Guard, harm_in_words
from ._labels import ComponentLabels, check_component, html_table
from ._matching import as_fitted, fitted_picks
from ._removal import MODES, Removal, learn_fixed
from ._remove import Removed, evidence_for_removal, remove, remove_artifacts
from ._storage import removal_from_arrays, removal_to_arrays
from ._table import DEFAULT_CLASSES, OTHER, TABLE, THRESHOLDS, check_classes
from .heart import find_beats

__all__ = ["THRESHOLDS", "ComponentLabels", "classify_components", "remove_artifacts"]
