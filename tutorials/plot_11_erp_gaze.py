"""
An ERP that is only gaze
========================

In the EEG Motor Movement/Imagery set (Schalk et al., 2004), a target on the left (T1) or
the right (T2) says which fist to move, and people look at it. The eye is a dipole, so a
held gaze shifts F7 against F8 for as long as it lasts. A high-pass at 0.1 Hz, as ERP
studies use, keeps that shift, and it differs between the conditions like an effect.
"""

# %%
import matplotlib.pyplot as plt
import mne
import numpy as np

import mne_icaplus
from mne_icaplus import datasets

mne.set_log_level("error")
raw = datasets.load_eegmmidb(subject=1, runs=[3, 4, 7, 8, 11, 12])
raw.filter(0.1, None).set_eeg_reference()

# %%
# Clean the continuous data, as filtered for the analysis. The ICA is fitted to a copy that
# is high-pass filtered at 1 Hz, and the eye activity is then removed at all frequencies.
result = mne_icaplus.clean(raw)
print(result)
for index in result.labels.select("eog"):
    print(index, result.labels.reasons[index])


# %%
# Right against left
# ------------------
def contrast(recording):
    """Return the response to a target on the right, less that to one on the left."""
    epochs = mne.Epochs(recording, None, ["T1", "T2"], -0.2, 1.0, preload=True)
    return mne.combine_evoked([epochs["T2"].average(), epochs["T1"].average()], [1, -1])


contrasts = {"as recorded": contrast(raw), "cleaned": contrast(result.inst)}
figure = plt.figure(figsize=(9, 5.5), layout="constrained")
axes = figure.subplots(2, 2, width_ratios=[2.2, 1], sharex="col")
for (traces, scalp), (name, evoked) in zip(axes, contrasts.items(), strict=True):
    for pair in (["F8", "F7"], ["C4", "C3"]):
        difference = np.subtract(*evoked.copy().filter(None, 20).get_data(pair, "uV"))
        traces.plot(evoked.times, difference, label=" - ".join(pair))
    traces.axhline(0, color="0.7", lw=0.8)
    traces.set(title=f"T2 - T1, {name}", ylabel="µV", ylim=(-40, 190))
    held = evoked.copy().crop(0.3).get_data(units="uV").mean(axis=1)
    image, _ = mne.viz.plot_topomap(
        held, raw.info, axes=scalp, vlim=(-50, 50), show=False
    )
    right, left = (held[raw.ch_names.index(each)] for each in ("F8", "F7"))
    print(f"{name}: F8 - F7 is {right - left:.1f} µV from 0.3 to 1 s")
figure.colorbar(image, ax=axes[:, 1], label="0.3 to 1 s (µV)", shrink=0.7)
axes[0, 0].legend()
axes[1, 0].set_xlabel("Time from the cue (s)")
plt.show()

# %%
# The topography before cleaning is that of two eyes turned to one side, and it reaches
# the motor channels too. A trace of the saccade itself remains, near 0.15 s. Plot such
# a contrast for every person: a sideways gaze that is small beside the slow EEG is not
# always found, and a HEOG channel helps. Cleaning also cannot undo what the person saw
# because they looked.
