"""Line noise: a narrow line, its harmonics and their aliases."""

from ._check import check
from ._detector import THRESHOLDS, detect
from ._removal import Lines, fields, learn
