"""
Do the components depend on the whitening?
==========================================

Ablin, Cardoso and Gramfort (2017, figure 4) fit EEG twice, from two whiteners, and
draw ``W_zca W_pca⁻¹`` as the gradient falls. It became the identity for 4 of their 13
people. Their recordings are not available, so we try two others. We use every second
channel of the larger one, unless ``MNE_ICAPLUS_FULL`` is set.
"""

# %%
import os

import mne
import numpy as np

from mne_icaplus import check_reproducibility, datasets, solve, viz

mne.set_log_level("warning")
is_full = bool(os.environ.get("MNE_ICAPLUS_FULL"))

# %%
# EEGLAB's sample
# ---------------
raw = datasets.load_eeglab().filter(1, None)
result = check_reproducibility(raw, n_runs=10 if is_full else 4)
print(result)
viz.plot_whitening(result)

# %%
# A recording of the motor imagery set
# ------------------------------------
# Where the panels end in the identity, both whiteners led to one optimum. Where they do
# not, converging further cannot help: the likelihood has many optima, and the whitener
# decides which is found. As in the paper, that differs from recording to recording.
X = datasets.load_eegmmidb(subject=2).filter(1, None).get_data()[:: 1 if is_full else 2]
other = check_reproducibility(X, n_runs=2)
print(*str(other).splitlines()[:6], sep="\n")
viz.plot_whitening(other)

# %%
# The invariant default
# ---------------------
# The default start depends on the sources alone. Mix the channels with a random
# matrix, which covers every whitener, order and unit, and the sources stay the same.
remixed = np.random.default_rng(0).standard_normal((len(X), len(X))) @ X
for start in ("pca", "fobi"):
    first, second = (solve(each, start=start).sources(each) for each in (X, remixed))
    best = abs(np.corrcoef(first, second)[: len(X), len(X) :]).max(axis=1)
    print(f"start={start!r}: {np.sum(best > 0.999)} of {len(X)} components match")

# %%
# Invariance is not reliability
# -----------------------------
# A component that is found every time in the same samples can still be due to chance
# in those samples. This is how well each component of EEGLAB's sample agrees between
# fits on separate halves of the recording. It is a hard test: two minutes determine
# the blinks and little else, and python-picard does no better.
viz.plot_stability(result)

# %%
# With all the samples in every run, and only the start changed, many more agree.
restarts = check_reproducibility(raw, n_runs=4, levels=[1e-3], resample=False)
viz.plot_stability(restarts)
