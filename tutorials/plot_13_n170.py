"""
From a raw file to the N170
===========================

Faces evoke a larger negative wave than houses, about 170 ms after they appear: the N170.
Here one person saw 790 such pictures, and 128 electrodes recorded the EEG (Desjardins and
Segalowitz, 2013). The recording has blinks, a large heartbeat and some bad channels.
We clean it in one call, and see what that does to the precision of the effect.
"""

# %%
import matplotlib.pyplot as plt
import mne
import numpy as np

import mne_icaplus
from mne_icaplus import datasets, viz

mne.set_log_level("error")

raw = datasets.load_faces()

# %%
# Clean and repair
# ----------------
# With ``repair=True``, bad channels are interpolated once the artifacts are gone.
# ``result.faults`` tells what was found, and why. Forty components are enough for the
# eyes and the heart, and keep this example quick.
result = mne_icaplus.clean(raw, repair=True, n_components=40)
print(result.faults)

# %%
# The largest change is at C10, which held nothing but noise.
viz.plot_before_after(raw, result.inst, start=400, duration=8)


# %%
# Average the trials
# ------------------
# From here on, it is plain MNE. We take the average reference after the cleaning: before
# it, C10's noise would be spread to every channel, as it is in the uncleaned data below.
def epochs_of(recording):
    """Cut out the trials with a face or a house."""
    codes = {
        "face-upright": 1,
        "face-inverted": 1,
        "house-upright": 2,
        "house-inverted": 2,
    }
    events, _ = mne.events_from_annotations(recording, codes)
    epochs = mne.Epochs(
        recording, events, {"face": 1, "house": 2}, -0.2, 0.4, preload=True
    )
    return epochs.set_eeg_reference()


both = {"as recorded": epochs_of(raw), "cleaned and repaired": epochs_of(result.inst)}


# %%
# The effect and its standard error
# ---------------------------------
# The effect is the difference between faces and houses from 130 to 190 ms. Its standard
# error tells how much it would vary if we did the experiment again.
def effect_of(epochs):
    """Return each channel's effect and standard error, in µV."""
    face, house = (
        epochs[name].get_data(tmin=0.13, tmax=0.19, units="uV").mean(axis=2)
        for name in ("face", "house")
    )
    error = np.sqrt(sum(each.var(axis=0, ddof=1) / len(each) for each in (face, house)))
    return face.mean(axis=0) - house.mean(axis=0), error


figure, axes = plt.subplots(2, 3, figsize=(10, 6), layout="constrained")
best = raw.ch_names[effect_of(both["cleaned and repaired"])[0].argmin()]
for (waves, effects, errors), (title, epochs) in zip(axes, both.items(), strict=True):
    for name in ("face", "house"):
        wave = epochs[name].get_data(best, units="uV").mean(axis=0)[0]
        waves.plot(1000 * epochs.times, wave, label=name)
    waves.set(title=f"{title}: {best}", xlabel="Time (ms)", ylabel="Amplitude (µV)")
    waves.legend()
    effect, error = effect_of(epochs)
    for ax, values, limits, label in (
        (effects, effect, (-6, 6), "face minus house"),
        (errors, error, (0, 1), "standard error"),
    ):
        image, _ = mne.viz.plot_topomap(
            values, epochs.info, vlim=limits, contours=0, axes=ax, show=False
        )
        ax.set_title(label)
        figure.colorbar(image, ax=ax, label="µV", shrink=0.7)
    print(
        f"{title}: {len(epochs)} trials, standard error {np.sqrt(np.mean(error**2)):.2f} µV "
        f"(RMS over the channels), mean |t| {np.mean(abs(effect / error)):.1f}"
    )

# %%
# The N170 is the same in both rows, so the cleaning has not touched it. But the standard
# error has fallen, most of all at the channels that were bad, and no trial was lost.
