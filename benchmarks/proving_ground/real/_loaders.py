"""The recordings that only the benchmarks and the tests read."""

from __future__ import annotations

import re

import mne
import numpy as np
from mne.preprocessing import ICA

from mne_icaplus.datasets import fetch

from .._head import standard_montage

Raw = mne.io.BaseRaw

#: The blink component that the lab removed, by person and run, from its EEGLAB history.
LAB_BLINK_COMPONENTS = {
    (1, 3): 0,
    (1, 4): 1,
    (1, 5): 0,
    (2, 3): 2,
    (2, 4): 1,
    (2, 5): 0,
}
_MOVING = """Fp1 Fp2 F7 F3 Fz F4 F8 FT7 FC3 FCz FC4 FT8 T7 C3 Cz C4 T8 TP7 CP3 CPz CP4 TP8
P7 P3 Pz P4 P8 O1 Oz O2""".split()
_INVADERS = "F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2".split()
_LEG_MUSCLES = "TA PL MG LG RF VM LBF SEM".split()


def _read(name: str) -> Raw:
    return mne.io.read_raw(fetch(name), preload=True, verbose="error")


def _place(raw: Raw, types: dict[str, str]) -> Raw:
    """Set some channels' types, and give the others MNE's 10-05 names and positions."""
    montage = standard_montage()
    spelling = {name.lower(): name for name in montage.ch_names}
    raw.set_channel_types(types, on_unit_change="ignore")
    raw.rename_channels(
        lambda name: spelling.get(re.sub(r"^eeg |-ref$", "", name.lower()), name)
    )
    return raw.set_montage(montage)


def _eeglab(stem: str) -> Raw:
    fetch(f"{stem}.fdt")
    return _read(f"{stem}.set")


def _from_microvolts(data: np.ndarray, names: list[str], sfreq: float) -> Raw:
    info = mne.create_info(names, sfreq, "eeg")
    return _place(mne.io.RawArray(1e-6 * data.astype(float), info, verbose="error"), {})


def load_search(person: int) -> Raw:
    """Load 6 channels of a visual search. Only Fpz is near the eyes."""
    return _place(_eeglab(f"search/ITIE_{person:03}_filtered"), {})


def load_lab_ica(person: int, run: int) -> tuple[mne.BaseEpochs, ICA]:
    """Load some epochs of the visual search, and the lab's own decomposition of them."""
    stem = f"search/ica/ITIE_{person:03}_icarun_{run}"
    fetch(f"{stem}.fdt")
    path = fetch(f"{stem}.set")
    with mne.utils.use_log_level("error"):
        return mne.read_epochs_eeglab(path), mne.preprocessing.read_ica_eeglab(path)


def load_lab_epochs(person: int, run: int) -> Raw:
    """Load those epochs end to end, with a break between each two."""
    epochs, _ = load_lab_ica(person, run)
    raw = mne.io.RawArray(np.hstack(epochs.get_data()), epochs.info, verbose="error")
    breaks = np.arange(1, len(epochs)) * len(epochs.times) / epochs.info["sfreq"]
    return _place(raw.set_annotations(mne.Annotations(breaks, 0, "EDGE")), {})


def load_dual_task(person: int) -> Raw:
    """Load five frontal and three parietal channels, recorded during a motor task."""
    return _place(_eeglab(f"dual_task/EEG_DTcounting1_S{person}"), {})


def load_bci(task: str) -> Raw:
    """Load 16 channels, with none in front of the F row."""
    import pyxdf

    wanted = [{"name": "g.USBamp-1"}]
    (stream,), _ = pyxdf.load_xdf(fetch(f"bci/{task}_run1.xdf"), select_streams=wanted)
    channels = stream["info"]["desc"][0]["channels"][0]["channel"]
    names = [each["label"][0] for each in channels]
    return _from_microvolts(stream["time_series"].T, names, 256)


def load_moving() -> Raw:
    """Load 30 channels with blinks on top of slow movements of the whole head."""
    data = np.loadtxt(fetch("moving/sampledata.csv"), delimiter=",")
    return _from_microvolts(data, _MOVING, 256)


def load_oddball(person: int) -> Raw:
    """Load a child's Fz, Cz, Pz and EOG, DC-coupled."""
    for suffix in ("eeg", "vmrk"):
        fetch(f"oddball/sub-{person}_eeg.{suffix}")
    return _place(_read(f"oddball/sub-{person}_eeg.vhdr"), {"EOG": "eog"})


def load_invaders() -> Raw:
    """Load 17 channels of a P300 game. Cz is bad, and a huge transient starts it."""
    with np.load(fetch("invaders/subject_01_session_01.npz")) as held:
        raw, codes = _from_microvolts(held["data"].T, _INVADERS, 128), held["stim"]
    flashes = np.flatnonzero(codes)
    kinds = np.where(codes[flashes] == 2, "target", "nontarget")
    return raw.set_annotations(mne.Annotations(flashes / 128, 0, kinds))


def load_standing() -> Raw:
    """Load 16 central channels of a person who stands up and sits down."""
    raw = _eeglab("standing/subj1_week3_beforeInterpol")
    return _place(raw, dict.fromkeys(_LEG_MUSCLES, "emg"))


def load_neonate() -> Raw:
    """Load a newborn's 19 channels and ECG. The large, sharp bursts are the brain's."""
    types = {"ECG EKG-Ref": "ecg", "EEG Effort-Ref": "misc"}
    return _place(_read("neonates/eeg_burst_eg.edf"), types)
