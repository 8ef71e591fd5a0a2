"""Which components the data identify, and the default fit that converges only on those."""

import numpy as np
import pytest
from helpers import as_raw, best_correlations, likelihood_gradient, real
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import resample_poly

from mne_icaplus import ICA, solve
from mne_icaplus.solvers._likelihood import fit


def sources_in_noise(n_gaussian=20, n_samples=10000, seed=0):
    rng = np.random.default_rng(seed)
    sources = np.vstack(
        [
            rng.laplace(size=(3, n_samples)) ** 3,
            np.sin(0.9 * np.arange(n_samples)),
            rng.standard_normal((n_gaussian, n_samples)),
        ]
    )
    return rng.standard_normal((len(sources),) * 2) @ sources, sources[:4]


@pytest.fixture
def restricting(monkeypatch):
    """Treat every fit as one that would be too slow in full."""
    monkeypatch.setattr(fit, "_FEW_UNIDENTIFIED", 0)
    monkeypatch.setattr(fit, "_AFFORDABLE_PRODUCT", 0)


@pytest.mark.parametrize("oversampling", [1, 8])
def test_only_the_true_sources_are_identified_however_they_are_sampled(oversampling):
    X, truth = (
        resample_poly(each, oversampling, 1, axis=1) for each in sources_in_noise()
    )
    solution = solve(X)
    identified = solution.sources(X)[solution.details["identified"]]
    assert (solution.convergence.n_identified, len(identified)) == (4, 4)
    assert best_correlations(truth, identified).min() > 0.99
    assert solution.convergence.criterion == "full"


@pytest.mark.parametrize("method", ["picard_h2", "picard_o", "picard_adaptive"])
def test_a_slow_fit_converges_on_the_identified_components(method, restricting):
    X, truth = sources_in_noise(40)
    solution = solve(X, method)
    convergence, identified = solution.convergence, solution.details["identified"]
    assert convergence.converged
    assert convergence.criterion == "identified"
    assert "on the identified components, of which there are 4" in str(convergence)
    assert best_correlations(truth, solution.sources(X)[identified]).min() > 0.99
    if method == "picard_h2":
        gradient = abs(likelihood_gradient(solution.sources(X)))
        counted = identified[:, None] | identified | np.eye(len(X), dtype=bool)
        assert_allclose(gradient[counted].max(), convergence.gradient_norm, atol=1e-12)
        assert gradient.max() > 1e-6


@pytest.mark.parametrize("params", [{"tol": 1e-7}, {"criterion": "full"}])
def test_a_tolerance_or_the_option_asks_for_the_full_criterion(params, restricting):
    X, _ = sources_in_noise(40)
    solution = solve(X, **params)
    assert solution.convergence.criterion == "full"
    assert abs(likelihood_gradient(solution.sources(X))).max() <= 1e-7


def test_the_identified_components_of_eeg_are_those_of_the_full_fit(restricting):
    X = real("eegmmidb", 5).filter(1, None).get_data()
    restricted, full = solve(X), solve(X, criterion="full")
    identified = restricted.sources(X)[restricted.details["identified"]]
    assert restricted.convergence.criterion == "identified"
    assert len(identified) >= 4
    assert best_correlations(identified, full.sources(X)).min() > 0.99


def test_the_identified_follow_mnes_order():
    X, truth = sources_in_noise(8)
    raw = as_raw(X)
    ica = ICA(method="picard_h2").fit(raw)
    is_true = best_correlations(ica.get_sources(raw).get_data(), truth) > 0.99
    assert_array_equal(ica.details_["identified"], is_true)
