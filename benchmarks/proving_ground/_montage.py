"""From the head's sensors to the channels that a user holds."""

from __future__ import annotations

from itertools import pairwise

import mne
import numpy as np
from mne.io.constants import FIFF

from ._head import TEN_TWENTY, directions
from ._scene import Scene

_CHAINS = (
    "Fp1 F7 T7 P7 O1",
    "Fp2 F8 T8 P8 O2",
    "Fp1 F3 C3 P3 O1",
    "Fp2 F4 C4 P4 O2",
    "Fz Cz Pz",
)
DOUBLE_BANANA = [pair for chain in _CHAINS for pair in pairwise(chain.split())]
#: What stands for 1 µV in each type of channel, so that backgrounds are of a size.
MICROVOLT = {"eeg": 1e-6, "eog": 1e-6, "ecg": 1e-6, "mag": 3e-14, "grad": 7e-13}


def _pairs(cap: list[str]) -> list[tuple[str, str]]:
    """Return the double banana, or else each site with the nearest one behind it."""
    if cap == TEN_TWENTY:
        return DOUBLE_BANANA
    ways = directions(cap)
    is_behind = ways[None, :, 1] < ways[:, None, 1] - 0.25
    nearest = np.where(is_behind, ways @ ways.T, -np.inf).argmax(axis=1)
    return [(cap[i], cap[nearest[i]]) for i in np.flatnonzero(is_behind.any(axis=1))]


def derivation(scene: Scene) -> tuple[list[str], np.ndarray]:
    """Return the channels' true names, and the (n_channels, n_rows) that makes them."""
    head, reference = scene.head, scene.conditions["reference"]
    rows = np.eye(head.n_rows)
    if head.helmet is not None:
        return head.helmet.ch_names, rows[len(head.sites) :]
    row = dict(zip(head.sites, rows, strict=True))
    if reference == "bipolar":
        pairs = _pairs(head.cap)
        return [f"{a}-{b}" for a, b in pairs], np.array(
            [row[a] - row[b] for a, b in pairs]
        )
    cap = np.array([row[name] for name in head.cap])
    ear = row[str(scene.rng("ear").choice(["A1", "A2"]))]
    return head.cap, cap - {"average": cap.mean(axis=0), "Cz": row["Cz"], "ear": ear}[
        reference
    ]


def eog_derivation(scene: Scene) -> np.ndarray:
    """Return the (2, n_rows) nearest to a vertical and a horizontal EOG."""
    row = dict(zip(scene.head.sites, np.eye(scene.head.n_rows), strict=False))
    return np.array([row["Fp1"] - (row["A1"] + row["A2"]) / 2, row["F7"] - row["F8"]])


def describe(scene: Scene, names: list[str], extras: dict[str, str]) -> mne.Info:
    """Return the info of these channels and of some more, by name and type."""
    head, conditions = scene.head, scene.conditions
    shown = names
    if conditions["layout"] == "neither":
        shown = [f"EEG {number:03}" for number in range(1, len(names) + 1)]
    kinds = ["mag" if head.is_meg else "eeg"] * len(names)
    info = mne.create_info([*shown, *extras], scene.sfreq, [*kinds, *extras.values()])
    if head.helmet is not None:
        for channel, sensor in zip(info["chs"], head.helmet["chs"], strict=False):
            channel.update(
                loc=sensor["loc"].copy(),
                coil_type=sensor["coil_type"],
                unit=sensor["unit"],
            )
        info["dev_head_t"] = head.helmet["dev_head_t"].copy()
    elif conditions["layout"] == "positions":
        known = head.positions(conditions["digitised"])
        # As in MNE, a bipolar channel is where its anode is.
        places = {name: known[name.split("-")[0]] for name in names}
        info.set_montage(
            mne.channels.make_dig_montage(places, coord_frame="head"), verbose="error"
        )
    with info._unlock():
        info["highpass"] = float(conditions["highpass"])
        if not head.is_meg:
            info["custom_ref_applied"] = FIFF.FIFFV_MNE_CUSTOM_REF_ON
    if conditions["line_freq_given"]:
        info["line_freq"] = conditions["mains_hz"]
    return info
