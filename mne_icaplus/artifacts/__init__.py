"""Detect artifacts, label the ICA components, and subtract a model of each artifact.

Each class (``ocular``, ``cardiac``, ``line_noise``, ``muscle``, ``channel_noise``) has a
``detect`` and a ``fit``, and is a row of ``_table.TABLE``. ``bursts`` runs after them and
needs no ICA. A blink takes this path:

1. ``_sources.ICASources`` pairs the preprocessed recording with its ICA.
2. ``ocular.detect`` finds the peaks of each source, measures their waveform and
   topography, and returns a ``Detection`` that a logistic regression has scored.
3. ``_classify.classify`` labels the component that contains the detection as ``eog``.
4. ``_labels.select_components`` applies the user's decisions. The selection's
   ``target`` method then gives each class's ``Target``.
5. ``_removal.fit_and_subtract`` calls ``ocular.fit``, which returns an ``OcularModel``.
6. ``OcularModel.predict`` estimates the blink on every channel, and
   ``_model.OutputBuffer.run`` subtracts it.
7. ``_checks.AmplitudeCheck`` restores any second whose amplitude has increased by 40%.

Arrays are ``(n_channels, n_samples)``. Filters are rows and topographies ("patterns") are
columns, as in MNE. The working copy is the recording, downsampled to the working rate.
The background is the 1-40 Hz amplitude of the median channel.
"""

from ._checks import (
    AmplitudeCheck,
    BeforeAfter,
    Doubt,
    describe_amplified,
    describe_restored,
)
from ._classify import (
    check_close_calls,
    check_thresholds,
    classify,
    classify_components,
)
from ._detection import CLOSE_CALL, Detection
from ._labels import (
    ComponentLabels,
    ComponentSelection,
    check_component,
    html_table,
    select_components,
)
from ._mapping import ChannelMapping
from ._model import OutputBuffer
from ._removal import (
    MODES,
    Removal,
    RemovalResult,
    describe_whole,
    fit_linear_removal,
    keeping_baseline,
    regress_excluded,
    remove,
    remove_artifacts,
    sources_for_removal,
)
from ._sources import ICASources, as_fitted, fitted_picks
from ._storage import removal_from_arrays, removal_to_arrays
from ._table import (
    DEFAULT_CLASSES,
    DETECTED_BY_EVENTS,
    OTHER,
    SPECTRAL_CHECKS,
    TABLE,
    THRESHOLDS,
    check_classes,
)
from .bursts import BurstModel, CosineFrames, calibrate
from .cardiac import find_beats

__all__ = ["THRESHOLDS", "ComponentLabels", "classify_components", "remove_artifacts"]
