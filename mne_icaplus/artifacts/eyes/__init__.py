"""Blinks, saccades and slow eye movements."""

from ._detector import THRESHOLDS, detect
from ._removal import Eyes, fields, learn
