"""
Sparse code shrinkage
=====================

Hyvärinen and Oja (2000, section 7.3) denoise an image by shrinking its independent
components: small values are mostly noise, and large ones mostly signal. The targeted
removal of blinks uses the same idea, but subtracts the large values and keeps the small.
"""

# %%
import matplotlib.pyplot as plt
import mne
import numpy as np
from matplotlib.cbook import get_sample_data
from scipy.signal import welch

import mne_icaplus
from mne_icaplus import datasets

mne.set_log_level("warning")
rng = np.random.default_rng(0)

# %%
# An image
# --------
# The paper uses natural scenes and shows no numbers. We learn from the lower half of
# Matplotlib's sample photograph, and denoise a part of the upper half. As in the
# paper, the noise has half the image's standard deviation.
picture = plt.imread(get_sample_data("grace_hopper.jpg")).mean(axis=2)
clean = picture[60:300, 140:380]
noise_std = 0.5 * clean.std()
noisy = clean + rng.normal(0, noise_std, clean.shape)


def patches(image):
    """Return every 8 x 8 patch, as a column."""
    return np.lib.stride_tricks.sliding_window_view(image, (8, 8)).reshape(-1, 64).T


def assemble(columns):
    """Average the overlapping patches."""
    total, count = np.zeros((2, *clean.shape))
    for (row, column), values in zip(np.ndindex(8, 8), columns, strict=True):
        total[row : row + 233, column : column + 233] += values.reshape(233, 233)
        count[row : row + 233, column : column + 233] += 1
    return total / count


training = rng.choice(patches(picture[300:]), 12000, axis=1)
unmixing = mne_icaplus.solve(
    training - training.mean(axis=0), "picard_o", tol=1e-3
).unmixing
columns = patches(noisy)
centre, covariance = columns.mean(), np.cov(patches(clean))
gain = covariance @ np.linalg.inv(covariance + noise_std**2 * np.eye(64))
images = {
    "Original": clean,
    "Noisy": noisy,
    "Wiener, ideal": assemble(gain @ (columns - centre) + centre),
}
for rule in ("laplace", "garrote"):
    shrunk = mne_icaplus.sparse_code_shrinkage(
        columns, noise_std, unmixing=unmixing, shrinkage=rule
    )
    images[f"Shrinkage, {rule}"] = assemble(shrunk)

_, axes = plt.subplots(1, 5, figsize=(13, 3.2), layout="constrained")
for ax, (title, image) in zip(axes, images.items(), strict=True):
    ax.imshow(image, "gray", vmin=0, vmax=255)
    ax.set(title=f"{title}\nerror {np.std(image - clean):.1f}", xticks=[], yticks=[])

# %%
# The Wiener filter here knows the clean image's covariance, which makes it the best
# linear filter on these patches. Shrinkage, which has not seen this part of the picture,
# comes close in error and is smoother in flat areas, but does not beat it.
#
# Blinks
# ------
# Removing a whole component also removes the brain signal in it. The targeted removal
# subtracts only the component's large events, so it removes far less of the fast rhythms.
raw = datasets.load_eegmmidb(subject=6).filter(1, None).set_eeg_reference()
result = mne_icaplus.clean(raw, classes="eog")
whole = mne_icaplus.remove_artifacts(
    result.ica, raw, result.labels, mode="whole", classes="eog"
)

_, (trace, spectrum) = plt.subplots(
    1, 2, figsize=(12, 3.5), width_ratios=[2, 1], layout="constrained"
)
posterior = ["O1", "Oz", "O2", "P3", "Pz", "P4"]
hertz, held = welch(raw.get_data(posterior), 160)
for name, cleaned in (("whole", whole), ("targeted", result.inst)):
    removed = raw.get_data(posterior) - cleaned.get_data(posterior)
    trace.plot(raw.times[3200:4800], 1e6 * removed[1, 3200:4800], lw=0.8, label=name)
    spectrum.semilogy(hertz, welch(removed, 160)[1].mean(axis=0) / held.mean(axis=0))
trace.set(xlabel="Time (s)", ylabel="Removed from Oz (µV)")
trace.legend()
spectrum.set(
    xlabel="Frequency (Hz)",
    ylabel="Share of posterior power removed",
    xlim=(1, 40),
    ylim=(1e-4, 1),
)
plt.show()
