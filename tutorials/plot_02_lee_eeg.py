"""
Extended Infomax on EEG
=======================

Lee, Girolami and Sejnowski (1999, figures 8 to 12) separate 14 channels of EEG, and
find that only the extended rule gathers the line noise (50 or 60 Hz) into one component,
because a sine is sub-Gaussian. Their recording is not available. This is 30 s of another
(Schalk et al., 2004), at 160 Hz where theirs was 10 s at 312.5 Hz.
"""

# %%
import matplotlib.pyplot as plt
import mne
import numpy as np
from scipy.signal import welch

from mne_icaplus import datasets, metrics, solve

mne.set_log_level("warning")
names = "Fp1 Fp2 F3 Fz F4 C3 Cz C4 T7 T8 P3 P4 O1 O2".split()
raw = datasets.load_eegmmidb(subject=7).filter(1, None).crop(0, 30)
X, sfreq = raw.get_data(names), raw.info["sfreq"]

signals = {"Channels": X}
for title, extended in (("Original Infomax", False), ("Extended Infomax", True)):
    solution = solve(X, "extended_infomax", extended=extended, tol=0.01)
    order = np.argsort(-np.linalg.norm(solution.mixing, axis=0))
    signals[title] = solution.sources(X)[order]
    print(f"{title} {solution.convergence}")


def share(rows, low, high):
    """Return each row's share of power in a band."""
    frequencies, power = welch(rows, sfreq, nperseg=320)
    return power[:, (frequencies >= low) & (frequencies <= high)].sum(1) / power.sum(1)


# %%
# The signals, with their kurtoses
# --------------------------------
_, axes = plt.subplots(1, 3, figsize=(12, 6), layout="constrained")
for ax, (title, rows) in zip(axes, signals.items(), strict=True):
    shown = rows[:, :800] / rows.std(axis=1, keepdims=True) / 6
    ax.plot(raw.times[:800], shown.T - np.arange(14), color="k", lw=0.4)
    tags = names if title == "Channels" else range(14)
    ticks = [
        f"{t} ({k:.1f})" for t, k in zip(tags, metrics.kurtosis(rows), strict=True)
    ]
    ax.set(title=title, xlabel="Time (s)", yticks=-np.arange(14), yticklabels=ticks)

# %%
# The power near 60 Hz
# --------------------
_, axes = plt.subplots(1, 3, figsize=(12, 3), sharey=True, layout="constrained")
for ax, (title, rows) in zip(axes, signals.items(), strict=True):
    ax.bar(names if title == "Channels" else range(14), share(rows, 59, 61))
    ax.set_title(title)
    ax.tick_params("x", rotation=90)
axes[0].set_ylabel("Share of power at 59-61 Hz")

for title, rows in signals.items():
    line, kurtoses = share(rows, 59, 61), metrics.kurtosis(rows)
    print(
        f"{title}: the largest share of line noise is {line.max():.0%} (kurtosis "
        f"{kurtoses[line.argmax()]:.2f}), and {np.sum(line > 0.1)} rows have over 10%; "
        f"that of alpha is {share(rows, 8, 13).max():.0%}; the highest kurtosis, that "
        f"of the blinks, is {kurtoses.max():.1f}"
    )
plt.show()

# %%
# As in the paper, both rules isolate the blinks and concentrate the alpha, and only the
# extended one gives a component that is almost pure line noise, with a kurtosis near a
# sine's -1.5. Unlike in the paper, one component does not hold all of it. This line noise
# differs in phase between the channels, so it needs a second component.
