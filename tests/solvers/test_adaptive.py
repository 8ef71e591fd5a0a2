import numpy as np
import pytest
from _information import reduction_bits
from helpers import as_raw, mixture, real
from numpy.testing import assert_allclose
from scipy import stats

from mne_icaplus import ICA, metrics, solve
from mne_icaplus.solvers._adaptive import CENTRES, WIDTHS, Densities, ProfileLikelihood
from mne_icaplus.solvers._problem import Level


def features(y):
    return np.log(WIDTHS**2 + (y[..., None] - CENTRES) ** 2)


def densities_of(sources):
    densities = Densities(len(sources))
    densities.fit(features(sources).mean(axis=1), sources.shape[1], 1e-11)
    return densities


@pytest.mark.parametrize(
    ("law", "excess"),
    [
        (stats.norm(), 0.002),
        (stats.laplace(), 0.004),
        (stats.t(4), 0.002),
        (stats.gamma(5), 0.005),
        (stats.gennorm(5), 0.005),
    ],
)
def test_the_entropy_is_that_of_the_true_density(law, excess):
    values = law.ppf((np.arange(100_000) + 0.5) / 100_000)
    entropy = densities_of(stats.zscore(values)[None]).entropies[0]
    assert -1e-3 < entropy - (law.entropy() - np.log(values.std())) < excess


def test_gradient_and_curvature_match_finite_differences():
    X, _ = mixture((3, 6, -1), 20001)
    level = Level(solve(X, "picard_o").sources(X).T, np.eye(3), 0)
    objective = ProfileLikelihood(level, Densities(3), 0.01)

    def along(matrix, step):
        return objective.evaluate(objective.move(matrix, step), curvature=False)

    matrix = objective.move(np.eye(3), np.random.default_rng(0).normal(0, 0.2, (3, 3)))
    gradient = objective.evaluate(matrix, curvature=False).gradient
    inverse = objective.evaluate(np.eye(3), curvature=True).precondition
    for step in 1e-4 * np.eye(9).reshape(9, 3, 3):
        rise = along(matrix, step).loss - along(matrix, -step).loss
        assert_allclose(rise / 2, np.vdot(step, gradient), atol=1e-9)
        if not step.trace():  # where the sources are independent, H2 is the Hessian
            change = along(np.eye(3), step).gradient - along(np.eye(3), -step).gradient
            assert_allclose(inverse(change / 2), step, atol=1e-5)


def test_the_reported_gradient_is_the_true_one():
    X, _ = mixture()
    solution = solve(X, "picard_adaptive", tol=1e-9)
    y = solution.sources(X)
    assert_allclose(y.var(axis=1), 1)
    offsets = y[..., None] - CENTRES
    slopes = 2 * offsets / (WIDTHS**2 + offsets**2)
    score = np.einsum("itk,ik->it", slopes, densities_of(y).exponents)
    score += (1 - np.mean(score * y, axis=1, keepdims=True)) * y
    assert abs(score @ y.T / y.shape[1] - np.eye(5)).max() < 1e-8


@pytest.mark.parametrize("seed", [0, 1, 6])
def test_it_separates_skewed_sources_that_the_fixed_densities_cannot(seed):
    rng = np.random.default_rng(seed)
    # A value taken 21% of the time gives no excess kurtosis.
    sources = (rng.random((4, 10000)) < 0.21) + rng.normal(0, 0.2, (4, 10000))
    mixing = rng.standard_normal((4, 4))
    fixed, learnt = (
        metrics.md_index(solve(mixing @ sources, method).unmixing, mixing)
        for method in ("picard_h2", "picard_adaptive")
    )
    assert learnt < 0.03
    assert fixed > 0.3


@pytest.mark.parametrize("n_samples", [100, 5000])
def test_it_converges_where_no_density_fits(n_samples):
    rng, times = np.random.default_rng(0), np.arange(n_samples)
    sources = [
        rng.choice([-1, 1], n_samples),
        np.sin(times),
        rng.standard_cauchy(n_samples),
        rng.standard_normal(n_samples) * (times % 10 == 0),
        rng.standard_normal(n_samples),
    ]
    X = rng.standard_normal((5, 5)) @ sources
    assert solve(X, "picard_adaptive").convergence.converged


def test_an_earlier_solution_is_a_finished_start():
    X, _ = mixture()
    start = solve(X, "picard_adaptive", tol=1e-9).unmixing
    assert solve(X, "picard_adaptive", start=start).convergence.n_iter == 0


def test_the_entropies_follow_the_order_of_the_components():
    raw = as_raw(mixture((0.5, 3, 12, -1.2))[0])
    ica = ICA(method="picard_adaptive").fit(raw)
    expected = densities_of(ica.get_sources(raw).get_data()).entropies
    assert_allclose(ica.details_["entropies"], expected, atol=1e-6)


def test_it_removes_as_much_information_from_eeg_as_amica():
    X = real("eegmmidb", 2).filter(1, None).get_data()[::2, :19200]
    fixed, learnt = (
        reduction_bits(solve(X, method).unmixing, X)
        for method in ("picard_h2", "picard_adaptive")
    )
    assert learnt - fixed > 0.9 * 0.245  # jamica's gain, from benchmarks/densities.py
