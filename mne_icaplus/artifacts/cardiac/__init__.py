"""The heartbeat: a brief waveform that repeats, from a source far below the head."""

from ._beats import find_beats
from ._detector import THRESHOLDS, TITLE, detect
from ._model import CardiacModel, MatchedFilter, fit
