"""
Clean an EEG recording
======================

Two minutes of 64-channel EEG (Schalk et al., 2004), as it was recorded: with blinks,
strong line noise at 60 Hz, a few electrode pops, and no EOG or ECG channel. One call
removes the artifacts, and with ``repair=True`` it also interpolates the bad channels.
"""

# %%
import mne

import mne_icaplus
from mne_icaplus import datasets, viz

mne.set_log_level("warning")

raw = datasets.load_eegmmidb(subject=5)
result = mne_icaplus.clean(raw, repair=True)
print(result)
viz.plot_before_after(raw, result.inst)
viz.plot_spectra(raw, result.inst)

# %%
# See what was repaired
# ---------------------
# ``result.faults`` names each bad channel and each bad segment, with the reason. Without
# ``repair=True`` they are found all the same, but they stay in the data.
print(result.faults)

# %%
# Review the labels
# -----------------
# ICA splits the recording into components, each with one topography and one time course.
# Every component has a probability for every class, and a reason. Printing shows the
# artifacts, and the close calls, which score from 0.2 to 0.8. ``result.doubts`` is empty if
# the output looks clean.
labels = result.labels
print(labels)
print(result.doubts)
viz.plot_scores(labels)

# %%
for component in (labels.select("eog")[0], labels.select("line_noise")[0]):
    viz.plot_component(result.ica, raw, labels, component)

# %%
# Change a label
# --------------
# Suppose that we also want to remove the kept component that looks most like an eye
# movement, and the muscle too. No new fit is needed. ``remove_artifacts`` does not
# interpolate, so the pops are still in this copy.
kept = [index for index, label in enumerate(labels.labels) if label == "other"]
suspect = max(kept, key=lambda index: labels.scores["eog"][index])
viz.plot_component(result.ica, raw, labels, suspect)

# %%
cleaned = mne_icaplus.remove_artifacts(
    result.ica,
    raw,
    labels.relabel({suspect: "eog"}),
    classes=["eog", "ecg", "line_noise", "muscle"],
)
viz.plot_before_after(raw, cleaned)
