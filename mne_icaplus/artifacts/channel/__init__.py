"""Channel noise: one sensor that pops, or drowns the others."""

from ._check import check
from ._features import THRESHOLDS, assess
from ._removal import learn

TITLE = "A noisy channel"
