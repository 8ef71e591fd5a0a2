"""The names that earlier releases offered here. All are also in ``mne_icaplus``."""

import sys

from .cleaning import Cleaning, clean
from .study import Outcome, Study, apply_study, clean_study, hand_over

__all__ = [
    "Cleaning",
    "Outcome",
    "Study",
    "apply_study",
    "clean",
    "clean_study",
    "hand_over",
]

# Pickles of releases 0.1 and 0.2 name the private module that defined each object.
for _former in ("_clean", "_handover", "_jobs", "_study"):
    sys.modules[f"{__name__}.{_former}"] = sys.modules[__name__]
