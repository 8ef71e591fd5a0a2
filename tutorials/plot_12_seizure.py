"""
What is kept: a seizure, beside ICLabel
=======================================

Epileptiform activity is large, sparse or rhythmic, and often frontal, so it resembles
both blinks and heartbeats. These recordings are from intensive care, and experts labelled
their middle 10 s (Jing et al., 2023). This needs the extra ``peers``.

This package is a research tool, not a medical device.
"""

# %%
import warnings

import matplotlib.pyplot as plt
import mne
import numpy as np
from mne_icalabel import label_components

import mne_icaplus
from mne_icaplus import datasets

mne.set_log_level("error")
ARTIFACTS = ("eye blink", "heart beat", "line noise")


def with_iclabel(raw):
    """Remove the components that ICLabel assigns to the same three classes."""
    ica = mne_icaplus.ICA(method="picard_h2").fit(raw)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # picard_h2 finds extended Infomax's optimum
        labels = label_components(raw, ica.copy(), "iclabel")["labels"]
    ica.exclude = [index for index, label in enumerate(labels) if label in ARTIFACTS]
    return ica.apply(raw.copy())


def labelled(raw):
    """Return the labelled 10 s from 1 to 20 Hz, in µV."""
    return raw.copy().filter(None, 20).crop(20, 30).get_data(units="uV")


def compare(pattern, title):
    """Clean one recording both ways, without its ECG channel, and draw what is left."""
    raw = datasets.load_icu(pattern).pick("eeg").filter(1, None).set_eeg_reference()
    result = mne_icaplus.clean(raw)
    print(result)
    given, times = labelled(raw), np.linspace(20, 30, 2001)
    gap = 5 * np.median(given.std(axis=1))
    offsets = -gap * np.arange(len(given))
    figure, axes = plt.subplots(
        1, 2, figsize=(11, 7), sharey=True, layout="constrained"
    )
    outputs = {"clean": result.inst, "ICLabel": with_iclabel(raw)}
    for ax, (name, output) in zip(axes, outputs.items(), strict=True):
        left = labelled(output)
        changed = np.sum((given - left) ** 2) / np.sum(given**2)
        ax.plot(times, given.T + offsets, color="C1", lw=0.6)
        ax.plot(times, left.T + offsets, color="k", lw=0.6)
        ax.set(title=f"{name}: {changed:.0%} of the power changed", xlabel="Time (s)")
    axes[0].set_yticks(offsets, raw.ch_names)
    figure.suptitle(f"{title}; removed in orange, {gap:.0f} µV between channels")


# %%
# A seizure
# ---------
# Its rhythm is as steady as a pulse. But a heart's beats are brief, go on through the
# whole recording, and have the smooth topography of a distant source.
compare("SZ", "A seizure")

# %%
# Periodic discharges
# -------------------
# These are frontal, large and of one sign, as blinks are. But the eyes are two dipoles
# at a known position, and a blink is slower than a spike.
compare("GPD", "Generalised periodic discharges")
plt.show()

# %%
# For clinical recordings, add ``close_calls="keep"``, so that a component stays where the
# evidence is divided. Read the doubts, and look at the traces, of every recording.
