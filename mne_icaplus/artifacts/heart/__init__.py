"""Heartbeats: a brief shape that repeats, from far away."""

from ._beats import find_beats
from ._check import check
from ._features import THRESHOLDS, assess
from ._removal import Heart, Matcher, learn

TITLE = "Heartbeat"
