"""
Six optimisers for one likelihood
=================================

Figures 1 to 3 of Ablin, Cardoso and Gramfort (2017), with their score tanh(y / 2).
They show medians of 100 simulations, their own EEG and their own images; here is one
run on each, unless ``MNE_ICAPLUS_FULL`` asks for the medians and 500 iterations. Their
gradient descent has an ideal line search at no cost, and ours backtracks.
"""

# %%
import os
import warnings
from itertools import pairwise

import matplotlib.pyplot as plt
import mne
import numpy as np
from matplotlib.cbook import get_sample_data
from scipy import stats

from mne_icaplus import ConvergenceWarning, datasets, solve

mne.set_log_level("warning")
warnings.simplefilter("ignore", ConvergenceWarning)  # some fits stop early on purpose
n_runs, max_iter = (100, 500) if os.environ.get("MNE_ICAPLUS_FULL") else (1, 250)
rng = np.random.default_rng(0)
common = {"extended": False, "start": "pca", "tol": 1e-7}
exact = {**common, "smooth": False}  # the paper's algorithms, with no smooth phase
optimisers = {
    "Gradient descent": ("gradient_descent", exact),
    "Quasi-Newton, H1": ("quasi_newton", {**exact, "hessian": "h1"}),
    "L-BFGS": ("lbfgs", {**exact, "m": 7}),
    "Picard, H1": ("picard_h1", {**exact, "m": 7}),
    "Picard, H2": ("picard_h2", {**exact, "m": 7}),
    "Infomax": ("extended_infomax", {**common, "reduce_variance": False}),
}

# %%
# The directions (figure 1)
# -------------------------
# The cosines between the first 20 steps, on 30 Laplace sources. Gradient descent
# zigzags, which makes the chequerboard. Quasi-Newton does not, though unlike in the
# paper it can keep one direction for several steps before it turns.
X = rng.standard_normal((30, 30)) @ rng.laplace(size=(30, 5000))
_, axes = plt.subplots(1, 2, figsize=(7, 3), layout="constrained")
for ax, name in zip(axes, optimisers, strict=False):
    method, params = optimisers[name]
    path = [solve(X, method, max_iter=n, **params).unmixing for n in range(21)]
    for index in range(1, 21):  # undo the sign convention of each solution
        change = path[index] @ np.linalg.inv(path[index - 1])
        path[index] *= np.sign(change.diagonal())[:, None]
    steps = np.array([b @ np.linalg.inv(a) - np.eye(30) for a, b in pairwise(path)])
    steps = steps.reshape(20, -1) / np.linalg.norm(steps, axis=(1, 2))[:, None]
    image = ax.imshow(steps @ steps.T, "RdBu_r", vmin=-1, vmax=1)
    ax.set(title=name, xlabel="Step")
plt.colorbar(image, ax=axes, label="Cosine")


# %%
# Simulations (figure 2)
# ----------------------
def experiment(name):
    """Draw A (Laplace), B (some Gaussian and sub-Gaussian) or C (nearly Gaussian)."""
    if name == "A":
        sources = rng.laplace(size=(40, 10000))
    elif name == "B":
        shapes = np.repeat([1, 2, 3], 5)[:, None]
        sources = stats.gennorm.rvs(shapes, size=(15, 1000), random_state=rng)
    else:
        is_wide = rng.uniform(size=(40, 5000)) < np.linspace(0.5, 1, 40)[:, None]
        sources = rng.standard_normal((40, 5000)) * np.where(is_wide, 1, 0.1)
    return rng.standard_normal((len(sources),) * 2) @ sources


def compare(cases):
    """Draw the median gradient against iteration and time, and count iterations."""
    _, axes = plt.subplots(
        2, len(cases), figsize=(4 * len(cases), 6), sharey=True, layout="constrained"
    )
    for column, (title, draws) in zip(axes.T, cases.items(), strict=True):
        print(title)
        for name, (method, params) in optimisers.items():
            blocks = {"block_size": draws[0].shape[1] // 3} if name == "Infomax" else {}
            fits = [
                solve(X, method, max_iter=max_iter, **params, **blocks).convergence
                for X in draws
            ]
            length = int(np.median([len(fit.history) for fit in fits]))
            rows = np.array(
                [
                    fit.history[np.arange(length).clip(max=len(fit.history) - 1)]
                    for fit in fits
                ]
            )
            gradient = np.median(rows["gradient_norm"], axis=0)
            column[0].semilogy(gradient, label=name)
            column[1].semilogy(np.median(rows["time"], axis=0), gradient)
            print(
                f"  {name:18} gradient {gradient[-1]:.0e} after {length - 1} iterations"
            )
        column[0].set(title=title, xlabel="Iteration")
        column[1].set(xlabel="Time (s)")
    plt.setp(axes[:, 0], ylabel="Gradient")
    lines = axes[0, 0].lines
    axes[0, 0].figure.legend(handles=lines, loc="outside upper center", ncols=3)


compare({name: [experiment(name) for _ in range(n_runs)] for name in "ABC"})

# %%
# Real data (figure 3)
# --------------------
# EEGLAB's sample, and 8 x 8 patches of a photograph, each centred and scaled.
picture = plt.imread(get_sample_data("grace_hopper.jpg")).mean(axis=2)
windows = np.lib.stride_tricks.sliding_window_view(picture, (8, 8)).reshape(-1, 64)
windows = windows[windows.std(axis=1) > 1]
patches = stats.zscore(rng.choice(windows, 30000 if n_runs > 1 else 10000), axis=1).T
eeg = datasets.load_eeglab().filter(1, None).get_data("eeg")
compare({"EEG": [eeg], "Image patches": [patches]})
plt.show()

# %%
# As in the paper: where the model holds (A), quasi-Newton is as good as Picard; where it
# does not (B, C and real data), memory and preconditioning together do best, and the
# first-order methods stall far from the optimum. The paper finds that H2 about halves
# H1's iterations on images. On this one picture, H2 is well ahead too.
