import numpy as np
import pytest
from helpers import SHARED, mixture, real, require
from numpy.testing import assert_allclose
from scipy import stats

from mne_icaplus import Nonlinearity, OnlineFastICA, metrics, solve
from mne_icaplus.solvers._fastica.nonlinearities import (
    ADAPTIVE_DEFAULTS,
    as_nonlinearity,
)

FOUR = ["pow3", "tanh", "gaus", "skew"]


def reference(name):
    return np.loadtxt(
        require(SHARED / "reference" / "fica" / f"{name}.txt", "it is R's output")
    )


def _deflation_residual(unmixing, X):
    y = stats.zscore(unmixing @ X, axis=1)
    scores = np.vstack([y[:3] * np.exp(-(y[:3] ** 2) / 2), np.tanh(y[3:])])
    return abs(np.triu(scores @ y.T / y.shape[1], 1)).max()


def test_the_papers_foetal_ecg_example():
    solution = solve(
        real("foetal_ecg"), "fastica_adaptive", nonlinearities=FOUR, start="1-jade"
    )
    assert solution.details["nonlinearities"] == ["gaus"] * 3 + ["tanh"] * 4
    assert_allclose(
        solution.details["alphas"], reference("adaptive4_alphas"), rtol=5e-5
    )
    expected = reference("adaptive4_W")
    found = (
        solution.unmixing
        * np.sign(np.sum(solution.unmixing * expected, axis=1))[:, None]
    )
    # R stops a little short of the fixed point, which shows in the fifth decimal.
    assert_allclose(found, expected, atol=1.5e-5)
    X = real("foetal_ecg")
    ours, theirs = (_deflation_residual(W, X) for W in (found, expected))
    assert ours < 1e-7 < 1e-6 < theirs


@pytest.mark.parametrize(
    ("name", "method", "params"),
    [
        ("adaptive14", "fastica_adaptive", {}),
        ("fobi", "fobi", {}),
        ("1jade", "jade", {"k": 1}),
        ("jade", "jade", {}),
        *((f"reloaded_{g}", "fastica_reloaded", {"nonlinearity": g}) for g in FOUR[:3]),
        *(
            (f"sym_{g}", "fastica_symmetric", {"nonlinearity": g, "start": "zca"})
            for g in ("tanh", "gaus")
        ),
        *(
            (f"sym2_{g}", "fastica_squared", {"nonlinearity": g, "start": "zca"})
            for g in ("pow3", "gaus")
        ),
    ],
)
def test_agrees_with_r(name, method, params):
    unmixing = solve(real("foetal_ecg"), method, **params).unmixing
    assert metrics.md_index(unmixing, np.linalg.inv(reference(f"{name}_W"))) < 1e-3


def test_converges_where_the_plain_iteration_cycles():
    X = real("foetal_ecg")
    cycling = solve(X, "fastica_symmetric", nonlinearity="pow3", start="zca")
    assert cycling.convergence.converged
    assert cycling.details["step"] < 1
    assert solve(
        X, "fastica_squared", nonlinearity="tanh", start="zca"
    ).convergence.converged


def test_the_order_of_extraction_sets_the_error():
    rng, n, reloaded, shuffled = np.random.default_rng(0), 5000, [], []
    for seed in range(300):
        X = np.array(
            [rng.standard_t(9, n), rng.exponential(size=n), rng.normal(size=n)]
        )
        scale = np.diag([np.sqrt(9 / 7), 1, 1])
        for errors, method, start in (
            (reloaded, "fastica_reloaded", "1-jade"),
            (shuffled, "fastica_deflation", "random"),
        ):
            unmixing = solve(X, method, start=start, rng=seed).unmixing
            errors.append(2 * n * metrics.md_index(unmixing, scale) ** 2)
    # Three standard errors of 300 repetitions.
    assert np.mean(reloaded) == pytest.approx(46.7, abs=9)
    assert np.mean(shuffled) == pytest.approx(68, abs=16)
    assert np.mean(shuffled) > np.mean(reloaded) + 8


@pytest.mark.parametrize(
    "params",
    [
        {"decorrelation": "iterative"},
        {"whiten": False},
        {"step": 0.4},
        {"accelerate": False},
        {"sample_fraction": 0.3},
        {"n_init": 3},
        {"nonlinearity": np.tanh},
        {"nonlinearity": (np.tanh, lambda y: 1 - np.tanh(y) ** 2)},
        {"nonlinearity": lambda y: (np.tanh(y), 1 - np.tanh(y) ** 2)},
    ],
)
def test_variants_reach_the_same_fixed_point(params):
    X, _ = mixture()
    plain, variant = (
        solve(X, "fastica_symmetric"),
        solve(X, "fastica_symmetric", **params),
    )
    assert metrics.md_index(variant.unmixing, plain.mixing) < 1e-5
    assert (variant.convergence.history["fraction"] < 1).any() == (
        "sample_fraction" in params
    )


def test_momentum_saves_iterations_on_real_eeg():
    X = real("eeglab").filter(1, None).get_data("eeg")[:16]
    fast, plain = (solve(X, "fastica_symmetric", accelerate=a) for a in (True, False))
    assert metrics.md_index(fast.unmixing, plain.mixing) < 1e-3
    assert fast.convergence.n_iter < 0.7 * plain.convergence.n_iter


@pytest.mark.parametrize("method", ["fastica_deflation", "fastica_symmetric"])
def test_projection_pursuit_extracts_only_the_first(method):
    X, mixing = mixture()
    solution = solve(X, method, n_extract=2)
    gains = abs(solution.unmixing @ mixing)
    assert solution.mixing.shape == (5, 2)
    assert np.all(gains.max(axis=1) > 0.99)


def test_named_nonlinearities_are_the_papers():
    y = np.array([-2.0, -0.5, 1.0])
    assert len(ADAPTIVE_DEFAULTS) == 14
    assert_allclose(as_nonlinearity("bt0.6").g(y), [-1.96, 0, 0.16])
    assert_allclose(as_nonlinearity("lt0.6").g(y), [1.96, 0, 0])
    assert_allclose(as_nonlinearity("tanh", a1=2).g(y), np.tanh(2 * y))
    assert_allclose(as_nonlinearity("gaus", a2=2).g(y), y * np.exp(-(y**2)))


def test_a_wrong_derivative_or_missing_integral_is_refused():
    with pytest.raises(ValueError, match="dg is not the derivative of g"):
        Nonlinearity(np.square, lambda y: y)
    with pytest.raises(ValueError, match="integral G"):
        solve(mixture()[0], "fastica_squared", nonlinearity=np.tanh)


def test_online_rule_separates_a_stream():
    X, mixing = mixture((3, 3, -1.2), 100000)
    online = OnlineFastICA()
    with pytest.raises(RuntimeError, match="partial_fit"):
        _ = online.unmixing
    for chunk in np.split(X, [1, 2, *range(700, 100000, 700)], axis=1):
        online.partial_fit(chunk)
    assert metrics.md_index(online.unmixing, mixing) < 0.07
    assert_allclose(online.mean, X.mean(axis=1))
    with pytest.raises(ValueError, match="has 2 channels"):
        online.partial_fit(X[:2])


def test_expected_errors_are_the_papers():
    exponential, t9, normal = stats.expon(), stats.t(9), stats.norm()
    assert metrics.expected_md([exponential, t9, normal]) == pytest.approx(
        44.74, abs=0.005
    )
    assert metrics.expected_md([t9, exponential, normal]) == pytest.approx(
        67.66, abs=0.005
    )
    variances = metrics.asymptotic_variances([exponential.pdf, t9, normal.pdf])
    expected = [[2, 3.135, 3.135], [4.135, 0.8, 14.599], [4.135, 15.599, 0.5]]
    assert_allclose(variances, expected, atol=2e-3)
    samples = exponential.rvs(size=(1, 10**6), random_state=0)
    assert metrics.deflation_alphas(samples)[0] == pytest.approx(3.135, rel=0.03)
