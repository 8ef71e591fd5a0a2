"""Public recordings, fetched on first use, and simulations with a known truth."""

from ._loaders import (
    load_child,
    load_clinical,
    load_eeglab,
    load_eegmat,
    load_eegmmidb,
    load_emg,
    load_faces,
    load_field,
    load_foetal_ecg,
    load_icu,
    load_infant,
    load_meg,
    load_movement,
    load_openbci,
    load_p300,
    load_ssvep,
)
from ._registry import FILES, fetch
from ._simulate import Simulation, simulate_eeg, simulate_meg
from ._waveforms import simulate_sources

__all__ = [
    "FILES",
    "Simulation",
    "fetch",
    "load_child",
    "load_clinical",
    "load_eeglab",
    "load_eegmat",
    "load_eegmmidb",
    "load_emg",
    "load_faces",
    "load_field",
    "load_foetal_ecg",
    "load_icu",
    "load_infant",
    "load_meg",
    "load_movement",
    "load_openbci",
    "load_p300",
    "load_ssvep",
    "simulate_eeg",
    "simulate_meg",
    "simulate_sources",
]
