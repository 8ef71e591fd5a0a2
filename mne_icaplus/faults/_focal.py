"""Tell a source in the cortex under one electrode from a fault of that electrode.

On a sparse cap, such a source gives the neighbours only a tenth or a fifth of its size. One
event cannot show so little, but all of a channel's events together can.
"""

from __future__ import annotations

import numpy as np

from .._base import Array
from ..recording import ratio
from ._group import Group
from ._windows import SECONDS

# What the neighbours show of a source, beyond the distant channels. On a 10-20 cap, a radial
# dipole at 0.7 of the head's radius gives 0.12 or more, and a fault up to 0.03.
CORTICAL, PERHAPS_CORTICAL = 0.09, 0.045
_N_NEIGHBOURS, _MOST_WINDOWS = 4, 400
_DENSE = 40  # electrodes, of which any source reaches several
_HISS_HZ = (
    15  # a residual's mean frequency: white noise has more, and spikes and mu less
)


def neighbours_share(group: Group, row: int, chosen: Array, sound: Array) -> float:
    """Return the share of a channel's signal in some windows that its neighbours show.

    It is 0 on a dense cap, where the test of each event already finds any field.
    """
    m, apart = group.measures, group.separations[row]
    others = np.flatnonzero(sound & (np.arange(len(sound)) != row))
    if group.kind != "eeg" or not 2 * _N_NEIGHBOURS <= len(others) < _DENSE:
        return 0.0
    # A sine wave's steps are 2 sin(π f / rate) times its size.
    steps = np.median(ratio(m.fast[row, chosen], m.residuals[row, chosen]))
    if steps > 2 * np.sin(np.pi * _HISS_HZ * SECONDS / m.waves.shape[2]):
        return 0.0
    is_placed = np.isfinite(apart[others]).all()
    order = others[np.argsort((apart if is_placed else m.distances[row])[others])]
    chosen = chosen[:: 1 + len(chosen) // _MOST_WINDOWS]
    waves = m.waves[:, chosen] + m.levels[:, chosen, None]
    waves = waves[[row, *order[:_N_NEIGHBOURS]]] - waves[order[_N_NEIGHBOURS:]].mean(
        axis=0
    )
    covariances = np.einsum("iwk,jwk->wij", waves, waves)
    # What the neighbours share among themselves is the background, or a blink.
    among = covariances[:, 1:, 1:][:, ~np.eye(_N_NEIGHBOURS, dtype=bool)].mean(axis=1)
    excess = covariances[:, 0, 1:].mean(axis=1) - among
    own = covariances[:, 0, 0] - among
    is_large = own >= np.median(own)
    return float(np.median(ratio(excess, own)[is_large]))
