"""Run by .ci/run, where the wheel was installed after numba 0.61.2."""

import warnings

import llvmlite
import numba

import mne_icaplus

assert llvmlite.__version__.startswith("0.44."), "pip replaced numba's llvmlite"
raw = mne_icaplus.datasets.simulate_eeg(30).raw.filter(2, None, verbose="error")
with warnings.catch_warnings():
    warnings.simplefilter("error", RuntimeWarning)  # as a fall back on NumPy would warn
    for method in ("picard_h2", "picard_adaptive"):
        fit = mne_icaplus.solve(raw.get_data(), method, n_components=8)
        assert fit.convergence.converged and fit.details["portable"]
assert numba.njit(lambda x: x + 1)(1) == 2
