import numpy as np
import pytest
from helpers import mixture
from numpy.testing import assert_allclose
from scipy import stats

from mne_icaplus import datasets, metrics, sparse_code_shrinkage


def test_matrix_errors_on_worked_examples():
    gain, eye = np.array([[1, 0.5], [0, 2]]), np.eye(2)
    assert metrics.md_index(gain, eye) == pytest.approx(np.sqrt(0.2))
    assert metrics.md_index(np.ones((3, 3)), np.eye(3)) == pytest.approx(1)
    assert metrics.md_index(eye + 1e-12, eye) == pytest.approx(np.sqrt(2) * 1e-12)
    assert metrics.amari_error(gain, eye) == pytest.approx(0.75)
    assert metrics.amari_error(-3 * eye[::-1], eye) == 0
    with pytest.raises(ValueError, match="shape"):
        metrics.md_index(np.eye(3), eye)


def test_separation_snr_undoes_order_and_scale():
    sources = datasets.simulate_sources([3, -1.2], 50000)
    estimated = np.array([[0.01, -1], [5, 0.5]]) @ sources
    assert_allclose(metrics.separation_snr(estimated, sources), [20, 40], atol=0.1)


def test_shape_measures():
    sources = datasets.simulate_sources([3, 0, -1.2], 400000)
    assert_allclose(metrics.kurtosis(sources), stats.kurtosis(sources, axis=1))
    assert_allclose(
        metrics.negentropy(sources, "moments"), [9 / 48, 0, 0.03], atol=0.015
    )
    laplace, gaussian, _ = metrics.negentropy(sources)
    assert laplace > 1e-3 > 1e-6 > gaussian
    with pytest.raises(ValueError, match="constant"):
        metrics.kurtosis(np.ones(9))


def test_mutual_information_of_correlated_gaussians():
    mixing = np.array([[1, 0], [0.8, 0.6]])
    X = mixing @ np.random.default_rng(0).standard_normal((2, 100000))
    reduction = metrics.mutual_information_reduction(7 * np.linalg.inv(mixing), X)
    assert reduction == pytest.approx(-np.log2(0.6), abs=0.02)


@pytest.mark.parametrize("shrinkage", ["laplace", "garrote"])
def test_shrinkage_beats_the_best_linear_filter_on_sparse_data(shrinkage):
    rng = np.random.default_rng(0)
    clean = np.linalg.qr(mixture()[1])[0] @ datasets.simulate_sources([60] * 5, 20000)
    noisy = clean + 0.5 * rng.standard_normal(clean.shape)
    denoised = sparse_code_shrinkage(noisy, 0.5, shrinkage=shrinkage)
    assert np.var(denoised - clean) < 0.85 * np.var(noisy / 1.25 - clean)
    assert_allclose(sparse_code_shrinkage(noisy, 0, shrinkage=shrinkage), noisy)
