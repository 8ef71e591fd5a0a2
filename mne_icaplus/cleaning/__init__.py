"""Clean recordings in memory. Start reading at ``clean`` in ``_clean.py``."""

from ._bursts import BURSTS, BurstSettings
from ._clean import clean, clean_runs
from ._fitting import bytes_needed, new_ica
from ._quality import MEASURES
from ._removing import Preview, begin_stage, remove_components, reporting_stages
from ._result import Cleaning, apply_removal

__all__ = ["Cleaning", "clean", "clean_runs"]
