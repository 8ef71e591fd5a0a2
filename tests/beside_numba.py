"""Run by .ci/run, where the wheel was installed after numba 0.61.2."""

import warnings

import mne_icaplus

if __name__ == "__main__":  # pytest imports this file too, and may have no numba
    import llvmlite
    import numba

    assert llvmlite.__version__.startswith("0.44."), "pip replaced numba's llvmlite"
    raw = mne_icaplus.datasets.simulate_eeg(30).raw.filter(2, None, verbose="error")
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)  # as a fall back on NumPy warns
        for method in ("picard_h2", "picard_adaptive"):
            fit = mne_icaplus.solve(raw.get_data(), method, n_components=8)
            assert fit.convergence.converged and fit.details["portable"]
    assert numba.njit(lambda x: x + 1)(1) == 2
