"""Fit a recording as ``clean`` would, and keep the fit for the next run."""

from __future__ import annotations

import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any

import mne

from mne_icaplus.artifacts import ICASources, as_fitted
from mne_icaplus.cleaning._fitting import fit_on, new_ica
from mne_icaplus.faults import detect_faults
from mne_icaplus.plugin import RawOrEpochs


def fitted(inst: RawOrEpochs) -> ICASources:
    """Return the evidence that ``clean`` would have, with fewer components on a large cap."""
    recording = detect_faults(inst, mne.pick_types(inst.info, meg=True, eeg=True))[0]
    ica = new_ica("picard_h2", 40 if len(recording.picks) > 70 else None, None, None)
    fit_on(recording, ica, None, [])
    recording.read_all()
    return ICASources(as_fitted(ica, recording), high_pass=True)


def kept(folder: Path | None, name: str, make: Callable[[], Any]) -> Any:
    """Return what an earlier run left in the folder, or else make it and leave it there."""
    if folder is None:
        return make()
    if not (path := folder / f"{name}.pickle").exists():
        folder.mkdir(parents=True, exist_ok=True)
        path.write_bytes(pickle.dumps(make()))
    return pickle.loads(path.read_bytes())
