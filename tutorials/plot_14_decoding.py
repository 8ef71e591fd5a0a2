"""
Decoding, with no leak from the test trials
===========================================

A decoder's score is honest only if nothing that it uses was learnt from the test trials.
That holds for the cleaning too. So clean the training data with ``clean``, and the test
data with ``Cleaning.apply``, which learns nothing and treats each epoch by itself.
In a scikit-learn pipeline, ``mne_icaplus.decoding.Cleaner(epochs.info)`` does both steps.
Here we call them ourselves, because continuous data give the cleaning more to learn from.

Here a person moves or imagines the left or the right fist, as a target on that side of
the screen tells them (Schalk et al., 2004). They also look at the target, so a decoder
can read the answer from their eyes. This needs scikit-learn.
"""

# %%
import matplotlib.pyplot as plt
import mne
import numpy as np
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

import mne_icaplus
from mne_icaplus import datasets

mne.set_log_level("error")


def load(runs):
    """Filter some runs by themselves, since a filter also carries data across time."""
    return datasets.load_eegmmidb(1, runs).filter(0.1, None).set_eeg_reference()


def trials(raw):
    """Cut from 0.5 s before each cue to 2.5 s after it."""
    return mne.Epochs(raw, None, ["T1", "T2"], -0.5, 2.5, preload=True)


# %%
# Learn on one half, and apply to the other
# -----------------------------------------
# Whole runs are held out, because trials of one run share slow drifts. Both the training
# and the test epochs go through ``apply``, so that the two are cleaned in the same way.
halves = [load([3, 4, 7]), load([8, 11, 12])]
folds = {"as recorded": [], "cleaned": []}
for training, test in (halves, halves[::-1]):
    cleaning = mne_icaplus.clean(training)
    pair = [trials(training), trials(test)]
    folds["as recorded"].append(pair)
    folds["cleaned"].append([cleaning.apply(epochs) for epochs in pair])


# %%
# Two decoders
# ------------
# One reads the mean voltage at the front of the head, where a held gaze shows. The other
# reads the power from 8 to 30 Hz over the motor cortex, which falls when the opposite
# hand is used.
def frontal_voltage(epochs):
    """Return each trial's mean from 0.3 to 1 s, on the frontal electrodes."""
    picks = ["Fp1", "Fp2", "AF7", "AF8", "F7", "F8", "FT7", "FT8"]
    return epochs.get_data(picks, tmin=0.3, tmax=1, units="uV").mean(axis=2)


def motor_power(epochs):
    """Return each trial's log power from 0.5 s on, around C3 and C4."""
    around = {"C3": ["FC3", "C5", "C1", "CP3"], "C4": ["FC4", "C6", "C2", "CP4"]}
    band = epochs.copy().filter(8, 30, method="iir").crop(0.5)
    local = [
        band.get_data(c)[:, 0] - band.get_data(n).mean(1) for c, n in around.items()
    ]
    return np.log(np.var(local, axis=2)).T


def accuracy(features, training, test):
    """Train on some epochs, and return the share of the others that is decoded right."""
    decoder = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto")
    decoder.fit(features(training), training.events[:, 2])
    return decoder.score(features(test), test.events[:, 2])


decoders = {"Frontal voltage": frontal_voltage, "Motor power": motor_power}
figure, ax = plt.subplots(figsize=(6, 3.5), layout="constrained")
for shift, (state, pairs) in zip((-0.2, 0.2), folds.items(), strict=True):
    scores = [
        np.mean([accuracy(f, *pair) for pair in pairs]) for f in decoders.values()
    ]
    ax.bar_label(ax.bar(np.arange(2) + shift, scores, 0.38, label=state), fmt="%.2f")
ax.axhline(0.5, color="k", ls=":", label="chance")
ax.set(xticks=range(2), xticklabels=decoders, ylabel="Accuracy", ylim=(0, 1))
ax.legend(ncols=3, loc="upper center")
plt.show()

# %%
# The frontal decoder owes its score to the eyes, and loses much of it when they are
# removed. The motor decoder reads the brain, and keeps its score. With 90 trials, an
# accuracy is uncertain by about 0.1.
#
# A decoder finds any trace that is left, so a score above chance after cleaning does not
# prove that the eyes play no part. Decode from the eyes alone as a control, and where you
# can, design the task so that gaze tells nothing.
