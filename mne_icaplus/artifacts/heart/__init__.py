"""Heartbeats: a brief shape that repeats, from far away."""

from ._beats import find_beats
from ._detector import THRESHOLDS, detect
from ._removal import Heart, Matcher, learn
