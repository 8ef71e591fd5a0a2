"""Tell a source in the cortex under one electrode from a fault of that electrode.

On a sparse cap, such a source gives the neighbours only a tenth or a fifth of its size. One
event cannot show so little, but all of a channel's events together can.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._base import Array
from ..recording import safe_divide
from ._group import Group
from ._windows import SECONDS

# What the neighbours show of a source, beyond the distant channels. On a 10-20 cap, a radial
# dipole at 0.7 of the head's radius gives 0.12 or more, and a fault up to 0.03.
_CORTICAL, _PERHAPS_CORTICAL = 0.09, 0.045
_N_NEIGHBOURS, _FEWEST_WINDOWS, _MOST_WINDOWS = 4, 16, 400
_DENSE = 40  # electrodes, of which any source reaches several
# The mean frequency of a seizure, of spikes or of mu lies between these.
_SWEAT_HZ, _HISS_HZ = 2.5, 15


class Focality(NamedTuple):
    """Whether the cortex made a channel's suspect signal."""

    share: float = 0.0  # of that signal, which the neighbours show
    is_possible: bool = False
    is_likely: bool = False


def focality(group: Group, row: int, chosen: Array, sound: Array) -> Focality:
    """Judge some windows of a channel. On a dense cap, each event's own test has done that."""
    m, apart = group.measures, group.separations[row]
    others = np.flatnonzero(sound & (np.arange(len(sound)) != row))
    if group.kind != "eeg" or not 2 * _N_NEIGHBOURS <= len(others) < _DENSE:
        return Focality()
    # The steps of a sine wave are 2 sin(π f / rate) times its size.
    steps = np.median(safe_divide(m.fast[row, chosen], m.residuals[row, chosen]))
    hertz = np.arcsin(min(steps / 2, 1)) / np.pi * m.waves.shape[2] / SECONDS
    is_placed = np.isfinite(apart[others]).all()
    order = others[np.argsort((apart if is_placed else m.distances[row])[others])]
    some = chosen[:: 1 + len(chosen) // _MOST_WINDOWS]
    waves = m.waves[:, some] + m.levels[:, some, None]
    distant = waves[order[_N_NEIGHBOURS:]].mean(axis=0)
    low, share = np.percentile(
        _shares(waves[[row, *order[:_N_NEIGHBOURS]]] - distant), [25, 50]
    )
    is_possible = share > _PERHAPS_CORTICAL and hertz < _HISS_HZ
    # Sweat reaches the neighbours too, and so can a few windows by chance.
    is_steady = low > _PERHAPS_CORTICAL and len(chosen) >= _FEWEST_WINDOWS
    is_likely = is_possible and is_steady and share > _CORTICAL and hertz > _SWEAT_HZ
    return Focality(float(share), bool(is_possible), bool(is_likely))


def _shares(waves: Array) -> Array:
    """Regress the other channels on the first, in each window where that is large."""
    covariances = np.einsum("iwk,jwk->wij", waves, waves)
    # What the neighbours share among themselves is the background, or a blink.
    among = covariances[:, 1:, 1:][:, ~np.eye(len(waves) - 1, dtype=bool)].mean(axis=1)
    own = covariances[:, 0, 0] - among
    return safe_divide(covariances[:, 0, 1:].mean(axis=1) - among, own)[
        own >= np.median(own)
    ]
