"""Blinks, glances and held gaze."""

from ._check import check
from ._models import THRESHOLDS
from ._removal import Eyes, fields, learn
from ._verdict import assess

TITLE = "Eye activity"
