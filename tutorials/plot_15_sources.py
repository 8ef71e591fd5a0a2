"""
Source modelling after cleaning
===============================

Removing the eyes also changes the topography of a brain source that lies near them. A
source model that does not know this can misjudge its position and strength. With
``mode="linear"`` the cleaning is one fixed matrix, so the same change can be made to the
forward model, and the two agree again.

The EEG here is real, with its blinks (Schalk et al., 2004). **The response is
simulated**, so that its true position is known. The head is a sphere, which needs no MRI.
"""

# %%
import matplotlib.pyplot as plt
import mne
import numpy as np
from mne.minimum_norm import apply_inverse, make_inverse_operator

import mne_icaplus
from mne_icaplus import datasets

mne.set_log_level("error")
raw = datasets.load_eegmmidb(7).filter(1, 40).set_eeg_reference()
sphere = mne.make_sphere_model("auto", "auto", raw.info)
grid = mne.setup_volume_source_space(sphere=sphere, pos=10.0, exclude=20.0)
forward = mne.make_forward_solution(raw.info, None, grid, sphere)
positions = forward["source_rr"]

# %%
# Add a frontal response
# ----------------------
# A dipole of 100 nAm behind the forehead, pointing forward, is active once a second.
true = np.linalg.norm(positions - (0, 0.07, 0.05), axis=1).argmin()
topography = forward["sol"]["data"][:, 3 * true + 1]
topography = 100e-9 * (topography - topography.mean())
events = mne.make_fixed_length_events(raw, start=1, stop=123, duration=1)
pulses = np.zeros(raw.n_times)
pulses[events[:, 0]] = 1
waveform = np.convolve(pulses, np.hanning(33))[: raw.n_times]  # it peaks at 0.1 s
raw.apply_function(
    lambda data: data + np.outer(topography, waveform), channel_wise=False
)

# %%
# Clean the average, the covariance and the forward model alike
# -------------------------------------------------------------
# Each topography that is removed lowers the rank of the data by one, and the inverse
# operator has to be told.
cleaning = mne_icaplus.clean(raw, mode="linear")
epochs = mne.Epochs(raw, events, tmin=-0.5, tmax=0.4, preload=True)
evoked, noise = epochs.average(), mne.compute_covariance(epochs, tmax=0)
clean_evoked, clean_noise, clean_forward = map(cleaning.apply, (evoked, noise, forward))
rank = cleaning.rank["eeg"]  # the average reference removes one more dimension
print(f"{len(raw.ch_names)} channels have a rank of {rank} after cleaning.")


peak = clean_evoked.copy().set_eeg_reference(projection=True).crop(0.1, 0.1)
whitener, _ = mne.cov.compute_whitener(clean_noise, peak.info, rank={"eeg": rank})


# %%
# Fit one dipole
# --------------
# Try a dipole at every position, and keep the one that explains most of the response.
def scan(model):
    """Return each position's share of the variance explained, and its moment in nAm."""
    fields = (whitener @ model["sol"]["data"]).T.reshape(len(positions), 3, -1)
    data = whitener @ peak.data[:, 0]
    moments = data @ np.linalg.pinv(fields)
    misfit = data - np.einsum("pk,pkc->pc", moments, fields)
    return 1 - np.sum(misfit**2, axis=1) / (data @ data), 1e9 * np.linalg.norm(
        moments, axis=1
    )


models = {"Forward model as computed": forward, "Forward model cleaned": clean_forward}
is_shown = positions[:, 0] == positions[true, 0]
figure, axes = plt.subplots(1, 2, figsize=(9, 5.2), sharey=True, layout="constrained")
for ax, (name, model) in zip(axes, models.items(), strict=True):
    explained, moments = scan(model)
    found = explained.argmax()
    y, z = 1000 * positions[is_shown, 1:].T
    dots = ax.scatter(y, z, 230, explained[is_shown], marker="s", vmin=0, vmax=1)
    ax.plot(*1000 * positions[true, 1:], "r+", ms=14, mew=2, label="true source")
    ax.plot(*1000 * positions[found, 1:], "ko", mfc="none", ms=12, label="best fit")
    error = 1000 * np.linalg.norm(positions[found] - positions[true])
    fit = f"{error:.0f} mm off, {moments[found]:.0f} nAm, {explained[found]:.0%} explained"
    ax.set(title=f"{name}\n{fit}", xlabel="Back to front (mm)", aspect=1)
axes[0].set_ylabel("Height (mm)")
figure.colorbar(dots, ax=axes, shrink=0.7, label="Share explained")
figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=2)
plt.show()

# %%
# The response was simulated and fitted with the same head model, so both fits are better
# than real ones would be. The nearer a source is to the eyes, the more it matters to clean
# the forward model.
#
# With MNE's inverse methods
# --------------------------
# They take the three cleaned objects as they are, with the rank.
inverse = make_inverse_operator(
    peak.info, clean_forward, clean_noise, rank={"eeg": rank}
)
estimate = apply_inverse(peak, inverse, method="eLORETA")
error = np.linalg.norm(positions[estimate.data.argmax()] - positions[true])
print(f"eLORETA is strongest {1000 * error:.0f} mm from the true source.")

# %%
# The default mode varies in time, so it has no matrix, and cannot clean a forward model.
