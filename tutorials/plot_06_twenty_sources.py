"""
Twenty sub- and super-Gaussian sources
======================================

Table 2 and figures 5 to 7 of Lee, Girolami and Sejnowski (1999). Their sixteen sound
tracks are not available, so these are simulated sources with the same kurtoses, beside
three uniform ones and a Gaussian.
"""

# %%
import matplotlib.pyplot as plt
import numpy as np

from mne_icaplus import datasets, metrics, solve

kurtoses = [
    2.4733, 1.5135, 2.4176, 1.076, 1.0317, 1.8626, 0.7867, 0.4639, 0.5714, 2.6358,
    6.6645, 3.3355, 1.1082, 7.2846, 2.8308, 10.8838, -1.2, -1.2, -1.2, 0,
]  # fmt: skip
sources = datasets.simulate_sources(kurtoses, 55000)
mixing = np.random.default_rng(0).standard_normal((20, 20))
X = mixing @ sources

fits = {
    "Original Infomax": solve(X, "extended_infomax", extended=False),
    "Extended Infomax": solve(X, "extended_infomax"),
    "picard_h2": solve(X),
}

# %%
# The kurtosis and the SNR of each recovered source
# -------------------------------------------------
# In the paper, the original rule returns the uniform sources with a kurtosis near -0.2,
# still mixed, and the extended rule reaches 25 to 68 dB. Sounds have pauses, which make
# them easier to separate than these independent samples.
print(f"{'true':>9}", *(f"{name:>19}" for name in fits))
columns = []
for solution in fits.values():
    found = solution.sources(X)
    own = abs(solution.unmixing @ mixing).argmax(axis=0)
    columns.append(
        np.c_[metrics.kurtosis(found[own]), metrics.separation_snr(found, sources)]
    )
for true, *cells in zip(metrics.kurtosis(sources), *columns, strict=True):
    print(
        f"{true:9.2f}", *(f"{kurtosis:10.2f} {snr:5.1f} dB" for kurtosis, snr in cells)
    )

# %%
# The performance matrices
# ------------------------
# Perfect separation leaves one entry in each row. The original rule mixes the last four.
_, axes = plt.subplots(1, 3, figsize=(11, 3.8), layout="constrained")
for ax, (name, solution) in zip(axes, fits.items(), strict=True):
    gain = abs(solution.unmixing @ mixing)
    gain = gain[gain.argmax(axis=1).argsort()]
    ax.imshow(gain / gain.max(axis=1, keepdims=True), "gray_r")
    error = metrics.amari_error(solution.unmixing, mixing)
    ax.set(
        title=f"{name}\nAmari error {error:.1f}", xlabel="Source", ylabel="Component"
    )
    ax.locator_params(integer=True)
plt.show()
