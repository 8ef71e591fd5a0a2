"""Muscle: broad, fast activity from just under the scalp."""

from ._bursts import Bursts
from ._check import check
from ._detector import THRESHOLDS, detect
from ._removal import Muscle, learn
from ._steady import Steady
