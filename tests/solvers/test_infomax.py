import numpy as np
import pytest
from helpers import likelihood_gradient, mixture

from mne_icaplus import metrics, solve

LEE_TABLE_2 = (
    *(2.4733, 1.5135, 2.4176, 1.076, 1.0317, 1.8626, 0.7867, 0.4639, 0.5714, 2.6358),
    *(6.6645, 3.3355, 1.1082, 7.2846, 2.8308, 10.8838, -1.2, -1.2, -1.2, 0),
)


@pytest.mark.parametrize(
    ("method", "extended"),
    [("extended_infomax", True), ("picard_h2", True), ("extended_infomax", False)],
)
def test_twenty_sources_of_lees_table(method, extended):
    X, mixing = mixture(LEE_TABLE_2, 55000)
    estimated = solve(X, method, extended=extended).sources(X)
    uniform = metrics.separation_snr(estimated, np.linalg.solve(mixing, X))[16:19]
    assert uniform.min() > 20 if extended else uniform.max() < 6


def test_reports_its_true_passes_and_gradient():
    X, _ = mixture()
    solution = solve(X, "extended_infomax")
    convergence = solution.convergence
    assert convergence.n_iter == len(convergence.history) - 1 < 200
    gradient = abs(likelihood_gradient(solution.sources(X))).max()
    assert gradient == pytest.approx(convergence.gradient_norm, abs=1e-12)


def test_reducing_the_variance_keeps_the_solution_and_saves_passes():
    X, _ = mixture((3, 3, 1, 0.5, 0.5, -1.2))
    quiet, plain = (
        solve(X, "extended_infomax", reduce_variance=each, tol=3e-3)
        for each in (True, False)
    )
    assert metrics.md_index(quiet.unmixing, plain.mixing) < 0.01
    assert quiet.convergence.n_iter < plain.convergence.n_iter / 2


@pytest.mark.parametrize(
    "params",
    [
        {"density": "hyperbolic_cauchy"},
        {"learning_rate": 0.0005, "block_size": 100, "momentum": 0},
        {"learning_rate": 5.0},
        {"reduce_variance": False, "tol": 3e-3},
    ],
)
def test_other_settings_separate_too(params):
    X, mixing = mixture()
    solution = solve(X, "extended_infomax", **params)
    assert metrics.md_index(solution.unmixing, mixing) < 0.08
    assert (solution.details["n_blow_ups"] > 0) == (params.get("learning_rate") == 5)
