"""Mains: a narrow line, its harmonics and their aliases."""

from ._check import check
from ._features import THRESHOLDS, assess
from ._removal import Lines, fields, learn

TITLE = "Mains"
