"""One recording cleaned in memory, or a study cleaned from files to reports."""

from ._clean import Cleaning, clean
from ._jobs import Outcome
from ._study import Study, apply_study, clean_study

__all__ = ["Cleaning", "Outcome", "Study", "apply_study", "clean", "clean_study"]
