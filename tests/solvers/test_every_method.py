import numpy as np
import pytest
from helpers import as_raw, best_correlations, mixture, real
from mne.preprocessing import read_ica
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from threadpoolctl import threadpool_info, threadpool_limits

from mne_icaplus import ICA, METHODS, ConvergenceWarning, metrics, solve

pytestmark = pytest.mark.parametrize("method", METHODS)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_recovers_sub_and_super_gaussian_sources(method, dtype):
    X, mixing = mixture((0.8, 3, 12, -1.2), 40000)  # FOBI needs distinct kurtoses
    X = X.astype(dtype)
    before = X.copy()
    solution = solve(X, method)
    assert solution.convergence.converged
    assert metrics.md_index(solution.unmixing, mixing) < 0.1
    assert_array_equal(X, before)
    sources = solution.sources(X)
    assert_allclose(solution.mixing @ sources + solution.mean[:, None], X, atol=1e-9)
    assert np.all(stats.skew(sources, axis=1) > 0)
    history = solution.convergence.history
    assert np.all(np.diff(history["time"]) >= 0)
    assert history["gradient_norm"][-1] == solution.convergence.gradient_norm


def test_same_bits_at_any_thread_count(method):
    X, _ = mixture((3,) * 12 + (-1.2,) * 4, 13000)
    limits = threadpool_info()
    first = solve(X, method, tol=0.01)
    assert threadpool_info() == limits
    with threadpool_limits(1):
        assert_array_equal(solve(X, method, tol=0.01).unmixing, first.unmixing)


def test_same_sources_after_remixing_rank_deficient_data(method):
    X, _ = mixture((3, 3, 1, 0.3, -0.3, -1.2))
    remix = (
        np.random.default_rng(1).standard_normal((8, 6))
        * np.logspace(-3, 3, 8)[:, None]
    )
    first, second = (solve(each, method).sources(each) for each in (X, remix @ X))
    assert_allclose(first, second, atol=1e-4)  # in order, sign and scale


def test_warns_when_it_stops_short(method):
    X, _ = mixture()
    if method == "fobi":
        assert solve(X, method, max_iter=1).convergence.converged
        return
    with pytest.warns(ConvergenceWarning, match="gradient .* Raise max_iter") as caught:
        convergence = solve(X, method, max_iter=1).convergence
    assert caught[0].filename == __file__
    assert not convergence.converged
    assert convergence.n_iter == 1
    assert convergence.gradient_norm > convergence.tol


def test_fits_saves_and_loads_through_mne(method, tmp_path):
    X, _ = mixture()
    raw = as_raw(X)
    ica = ICA(method=method).fit(raw)
    sources = ica.get_sources(raw).get_data()
    assert best_correlations(sources, solve(X, method).sources(X)).min() > 0.99999
    loaded = read_ica(ica.save(tmp_path / "a-ica.fif") and tmp_path / "a-ica.fif")
    assert loaded.method == method
    assert_allclose(loaded.get_sources(raw).get_data(), sources, atol=1e-5)


def test_is_honest_on_real_eeg(method, recwarn):
    raw = real("eeglab").filter(1, None)
    ica = ICA(12, method=method, max_iter=300).fit(raw, decim=2)
    convergence = ica.convergence_
    warned = any(each.category is ConvergenceWarning for each in recwarn)
    assert (
        convergence.converged
        == (convergence.gradient_norm <= convergence.tol)
        != warned
    )
    assert (
        convergence.converged
        or method in ("gradient_descent", "quasi_newton")
        or convergence.n_iter == 300
    )
    assert np.isfinite(ica.unmixing_matrix_).all()
