"""Write ``format_N/removals/``: every kind of model and mode, and what each subtracts.

Run it while a format is unreleased. Once that is released, its folder never changes.
"""

from pathlib import Path

import mne
import numpy as np
from helpers import small_simulation

from mne_icaplus import clean
from mne_icaplus.artifacts import removal_to_arrays
from mne_icaplus.cleaning import remove_components
from mne_icaplus.study._record import FORMAT_VERSION

TESTS = Path(__file__).parent
INPUT = TESTS / "format_3" / "removals" / "input_raw.fif"
CLASSES = ("eog", "ecg", "line_noise", "muscle", "ch_noise")


def recording():
    """Simulate every artifact, a faint heart with its ECG, and a noisy electrode."""
    simulation = small_simulation(
        ("blinks", "saccades", "heartbeat", "mains", "muscle")
    )
    raw, heart = simulation.raw.copy(), simulation.artifacts["heartbeat"]
    raw._data -= 0.8 * heart
    raw._data[5] += np.random.default_rng(0).normal(0, 6e-5, raw.n_times)
    lead = mne.io.RawArray(30 * heart[2:3], mne.create_info(["ECG"], 160, "ecg"))
    return raw.add_channels([lead], force_update_info=True)


def overruled(raw):
    """Keep one eye component, and remove a brain component as a noisy channel."""
    first = clean(raw)
    changes = dict.fromkeys(first.labels.select("eog")[-1:], "other")
    labels = first.labels.relabel(changes | {len(first.labels) - 1: "ch_noise"})
    classes = ("eog", "ecg", "line_noise", "ch_noise")
    chosen = {index: labels.labels[index] for index in labels.select(classes)}
    return remove_components(
        first.ica,
        [raw],
        labels,
        chosen,
        "targeted",
        classes,
        [[]],
        faults=[first.faults],
    )[0]


if __name__ == "__main__":
    raw, folder = recording(), TESTS / f"format_{FORMAT_VERSION}" / "removals"
    folder.mkdir(parents=True, exist_ok=True)
    if not INPUT.exists():
        raw.copy().crop(10, 18).save(INPUT)
    other = mne.io.read_raw(INPUT, preload=True)
    for name, result in {
        "targeted": clean(raw, classes=CLASSES, repair=True),
        "overruled": overruled(raw),
        "linear": clean(raw, mode="linear", repair=True),
        "bursts": clean(raw, bursts="correct", thresholds={"burst": 1.2}),
        "whole": clean(raw, mode="whole"),
    }.items():
        np.savez_compressed(
            folder / f"{name}_removal.npz", **removal_to_arrays(result._removal)
        )
        np.save(
            folder / f"{name}_output.npy", result.apply(other).get_data().astype("f4")
        )
