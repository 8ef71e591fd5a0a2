"""Refuse a cleaning that cannot fit in memory, before any work is done."""

from __future__ import annotations

from typing import Any

from .._base import require_memory
from ..plugin import RawOrEpochs
from ..recording import working_step
from ._fitting import most_samples

# As benchmarks/scale.py measures them: float32 arrays of the working copy's size that
# are held at once, bytes for each entry that is fitted, and blocks and libraries.
_WORKING_COPIES, _BYTES_PER_FITTED, _FIXED_BYTES = 10, 22, 8e7


def bytes_needed(inst: RawOrEpochs, n_picks: int, n_components: Any) -> float:
    """Return the most memory that ``clean`` adds, its output included."""
    n_samples = len(inst.times) * len(getattr(inst, "events", [None]))
    n_working = n_samples / working_step(inst.info["sfreq"], n_samples)
    output, working = 8 * len(inst.ch_names) * n_samples, 4 * n_picks * n_working
    fit = (
        _BYTES_PER_FITTED
        * n_picks
        * min(n_working, most_samples(n_picks, n_components))
    )
    return _FIXED_BYTES + max(
        output + _WORKING_COPIES * working, output * (not inst.preload) + working + fit
    )


def require_room(inst: RawOrEpochs, n_picks: int, n_components: Any) -> None:
    """Raise a MemoryError that gives the estimate and the remedy."""
    require_memory(
        bytes_needed(inst, n_picks, n_components),
        f"cleaning {n_picks} channels",
        "Resample or crop the recording, or use ICA.fit with decim or fewer "
        "n_components, and ica.apply.",
    )
