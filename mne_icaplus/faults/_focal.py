"""Tell a source in the cortex under one electrode from a fault of that electrode.

On a sparse cap, such a source gives the neighbours only a tenth or a fifth of its size. One
event cannot show so little, but all of a channel's events together can.
"""

from __future__ import annotations

import numpy as np

from .._base import Array
from ._group import Group

# What the neighbours show of a source, beyond the distant channels. On a 10-20 cap, a radial
# dipole at 0.7 of the head's radius gives about 0.2, and one at 0.85 about 0.1.
CORTICAL, PERHAPS_CORTICAL = 0.13, 0.06
_N_NEIGHBOURS, _MOST_WINDOWS = 4, 400
_DENSE_METRES, _DENSE_COUNT = 0.04, 40  # there, any source reaches several electrodes
_SHARED = 0.6  # of the usual power: what neighbours have in common in any case


def neighbours_share(group: Group, row: int, chosen: Array, sound: Array) -> float:
    """Return the share of a channel's signal in some windows that its neighbours show.

    It is 0 on a dense cap, where the test of each event already finds any field.
    """
    m, apart = group.measures, group.separations[row]
    others = np.flatnonzero(sound & (np.arange(len(sound)) != row))
    if group.kind != "eeg" or len(others) < 2 * _N_NEIGHBOURS or not len(chosen):
        return 0.0
    is_placed = np.isfinite(apart[others]).all()
    order = others[np.argsort((apart if is_placed else m.distances[row])[others])]
    near, far = order[:_N_NEIGHBOURS], order[_N_NEIGHBOURS:]
    if apart[near].max() < _DENSE_METRES if is_placed else len(sound) > _DENSE_COUNT:
        return 0.0
    chosen = chosen[:: 1 + len(chosen) // _MOST_WINDOWS]
    waves = (m.waves[:, chosen] + m.levels[:, chosen, None]).reshape(len(sound), -1)
    covariances = waves @ waves[row] / waves.shape[1]
    distant = np.median(covariances[far])
    excess = np.median(covariances[near]) - distant - _SHARED * m.typical**2
    return float(excess / max(covariances[row] - distant, m.typical**2))
