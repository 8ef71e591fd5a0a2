"""Blinks, saccades and slow eye movements."""

from ._detector import THRESHOLDS, TITLE, detect
from ._model import OcularModel, fit, linear_patterns
