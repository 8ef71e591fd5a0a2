"""Real recordings under the changes that labs make, with model-labelled events.

>>> from proving_ground import real
>>> [case.name for case in real.cases(names=["p300/1/*"])]
['p300/1/usual', 'p300/1/given', 'p300/1/30s']

``loaded = real.load(name)`` then has ``.inst``, ``.judged.beats``, ``.judged.blinks``,
``.limits`` and ``.score(cleaned)``.
"""

from ._catalogue import LABS, Loaded, RealCase, cases, load
from ._measures import MEASURES, Scorer, silent_misses

__all__ = [
    "LABS",
    "MEASURES",
    "Loaded",
    "RealCase",
    "Scorer",
    "cases",
    "load",
    "silent_misses",
]
