"""Real recordings under the changes that labs make, judged by independent detectors.

>>> from proving_ground import real
>>> [case.name for case in real.cases(["p300"], development=True)]
['p300/1/usual', 'p300/1/given', 'p300/1/30s']

``loaded = real.load(name)`` then has ``.inst``, ``.judged.beats``, ``.judged.blinks``,
``.plain`` and ``.score(cleaned)``.
"""

from ._catalogue import Judged, Loaded, RealCase, cases, load
from ._measures import Scorer
from ._recordings import LABS

__all__ = ["LABS", "Judged", "Loaded", "RealCase", "Scorer", "cases", "load"]
