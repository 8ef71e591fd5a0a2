"""
The heart and the eyes in MEG
=============================

The heart's magnetic field is far stronger than the brain's, so it shows in almost every
MEG recording. This one is real: 24 s from 306 Neuromag sensors, with 23 heartbeats and
4 blinks. It is the only real MEG recording on which this package has been measured.
"""

# %%
import matplotlib.pyplot as plt
import mne
import numpy as np

import mne_icaplus
from mne_icaplus import datasets, viz

mne.set_log_level("error")
recorded = datasets.load_meg("sample").filter(1, None, picks=["meg", "eog"])
raw = recorded.copy().pick("meg")

# %%
# Clean the MEG alone
# -------------------
# The EOG channel is held back, to check the result with. Magnetometers and gradiometers
# are cleaned together. MEG does not need ``n_components``, but 24 s are too few samples
# for 306 components, so here we ask for 40.
result = mne_icaplus.clean(raw, n_components=40)
print(result)
print(result.labels)

# %%
# The heart's component has the smooth topography of a source far below the helmet.
for name in ("ecg", "eog"):
    viz.plot_component(result.ica, raw, result.labels, result.labels.select(name)[0])

# %%
# Check it with other detectors
# -----------------------------
# MNE finds the beats in the mean of the magnetometers, and the blinks in the EOG
# channel. An average over those events shows what is left of each artifact.
events = {
    "heartbeats": mne.preprocessing.find_ecg_events(recorded)[0],
    "blinks": mne.preprocessing.find_eog_events(recorded),
}
figure, grid = plt.subplots(2, 2, figsize=(9, 5.5), sharey="row", layout="constrained")
for axes, (name, moments) in zip(grid, events.items(), strict=True):
    for ax, inst, state in zip(
        axes, (raw, result.inst), ("before", "after"), strict=True
    ):
        epochs = mne.Epochs(inst, moments, None, -0.3, 0.5, None, "mag", proj=False)
        average = epochs.average().filter(None, 40, method="iir")
        ax.plot(average.times, average.get_data(units="fT").T, "k", lw=0.3)
        ax.set(title=f"{len(moments)} {name}, {state}", xlabel="Time (s)")
    axes[0].set_ylabel("Magnetometers (fT)")
plt.show()

# %%
# The blink and the sharp QRS complex are gone. The heart's slow T wave, near 0.25 s, is
# smaller than the QRS and has another topography, and in so short a recording most of it
# stays. The rest is brain activity and noise, which so few events cannot average away.
#
# More kinds of artifact, simulated
# ---------------------------------
# Hyvärinen and Oja (2000, section 7.1) separate blinks, saccades, biting, the heartbeat,
# a digital watch and a noisy sensor from 122 gradiometers. Their recording is not
# available, so **the data below are simulated**, over the real positions of our 204
# gradiometers. A simulation obeys the ICA model, which makes it easy for every method. As in
# the paper, FastICA runs after a reduction by PCA.
kinds = ["blinks", "saccades", "muscle", "heartbeat", "watch", "pops"]
simulation = datasets.simulate_meg(
    datasets.load_meg().pick("grad").info, artifacts=kinds
)
ica = mne_icaplus.ICA(60, method="fastica_symmetric", fit_params={"tol": 1e-3})
labels = mne_icaplus.classify_components(ica.fit(simulation.raw), simulation.raw)
sources = ica.get_sources(simulation.raw).get_data()
for kind, added in simulation.artifacts.items():
    correlations = abs(np.corrcoef(added[added.var(axis=1).argmax()], sources)[0, 1:])
    best = int(correlations.argmax())
    print(
        f"{kind:10} component {best:2}, |r| = {correlations[best]:.3f}, "
        f"labelled {labels.labels[best]}"
    )

# %%
# The classifier has no class for a watch. Its tick is as brief and steady as a heartbeat,
# but too regular to be one, so it stays.
