"""Real recordings (``real``), simulated trials, and measures of their cleaning.

``python benchmarks/proving_ground --help`` tells how to run it, and docs/benchmarks.md
gives the method.
"""

import os
from pathlib import Path

from ._conditions import ARTIFACTS, BRAIN, MUSCLE, draw_conditions, is_held_out, people
from ._trial import CLASSES, Trial, draw
from .measures import Scorer, score

__all__ = [
    "ARTIFACTS",
    "BRAIN",
    "CLASSES",
    "MUSCLE",
    "Scorer",
    "Trial",
    "draw",
    "draw_conditions",
    "is_held_out",
    "people",
    "score",
]

_BESIDE_THE_CLONE = Path(__file__).resolve().parents[3] / "shared" / "data"
if _BESIDE_THE_CLONE.is_dir():
    os.environ.setdefault("MNE_ICAPLUS_DATA", str(_BESIDE_THE_CLONE))
