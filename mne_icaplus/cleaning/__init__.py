"""Recordings cleaned in memory: fit, classify, learn, subtract, check and repair."""

from ._applying import apply_removal
from ._bursts import BURSTS, BurstSettings
from ._clean import clean, clean_runs
from ._finishing import clean_chosen_runs
from ._fitting import new_ica
from ._memory import bytes_needed
from ._preview import Preview
from ._quality import MEASURES
from ._result import Cleaning
from ._stages import begin_stage, reporting_stages

__all__ = ["Cleaning", "clean", "clean_runs"]
