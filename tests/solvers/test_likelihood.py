import numpy as np
import pytest
from helpers import likelihood_gradient, mixture
from numpy.testing import assert_allclose

from mne_icaplus import metrics, solve
from mne_icaplus._base._blocks import Workspace
from mne_icaplus.solvers._lbfgs import _Memory
from mne_icaplus.solvers._likelihood.objective import (
    Likelihood,
    block_inverse,
    tanh_moments,
)
from mne_icaplus.solvers._linalg import log_cosh_totals, tanh
from mne_icaplus.solvers._problem import Level
from mne_icaplus.solvers._signs import Signs


@pytest.fixture(params=[True, False])
def objective(request):
    X, _ = mixture((3, 6, -1.2), 20001)
    level = Level(solve(X, "picard_o").sources(X).T, np.eye(3), 0)
    signs = Signs(3)
    signs.values[1] = -1 if request.param else 1
    return Likelihood(
        level,
        signs,
        extended=request.param,
        hessian="h2",
        lambda_min=0.01,
    )


def _loss_along(objective, matrix, i, j, size):
    step = np.zeros((3, 3))
    step[i, j] = size
    return objective.evaluate(matrix + step @ matrix, curvature=False).loss


def test_gradient_and_h2_match_finite_differences(objective):
    matrix = np.eye(3) + 0.3 * np.random.default_rng(0).standard_normal((3, 3))
    point = objective.evaluate(matrix, curvature=True)
    h2 = objective.curvatures(matrix, objective._moments) + np.eye(3)
    for i, j in np.ndindex(3, 3):
        below, above = (_loss_along(objective, matrix, i, j, h) for h in (-1e-4, 1e-4))
        assert_allclose((above - below) / 2e-4, point.gradient[i, j], atol=1e-6)
        assert_allclose((above + below - 2 * point.loss) / 1e-8, h2[i, j], atol=1e-4)


def test_h1_is_h2_off_the_diagonal_for_independent_sources(objective):
    matrix, off = np.eye(3), ~np.eye(3, dtype=bool)
    h1, h2 = (
        objective.curvatures(
            matrix,
            tanh_moments(objective._level, objective.slope * matrix, order),
        )
        for order in (1, 2)
    )
    assert_allclose(h1[off], h2[off], atol=0.02)


def test_blocks_are_inverted_after_their_shift():
    gradient = np.array([[0.3, 1.0], [-2.0, 0.5]])
    for a, b in [(3.0, 2.0), (0.5, 0.2)]:
        block = np.array([[a, 1], [1, b]])
        block += max(0, 0.01 - np.linalg.eigvalsh(block)[0]) * np.eye(2)
        step = block_inverse(np.array([[1, a], [b, 1]]), 0.01)(gradient)
        assert_allclose([step[0, 1], step[1, 0]], np.linalg.solve(block, [1, -2]))


def test_memory_gives_the_bfgs_direction():
    rng, memory, pairs = np.random.default_rng(0), _Memory(3, 4), []
    for _ in range(5):
        step = rng.standard_normal(4)
        pairs.append((step, step * rng.uniform(1, 3, 4)))
        memory.add(*(each.reshape(2, 2) for each in pairs[-1]))
    inverse = np.eye(4) * np.dot(*pairs[-1]) / np.dot(pairs[-1][1], pairs[-1][1])
    for s, y in pairs[-3:]:
        left = np.eye(4) - np.outer(s, y) / (s @ y)
        inverse = left @ inverse @ left.T + np.outer(s, s) / (s @ y)
    gradient = rng.standard_normal((2, 2))
    assert_allclose(
        memory.direction(gradient, np.copy).ravel(), -inverse @ gradient.ravel()
    )


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_tanh_and_log_cosh_hold_at_the_extremes(dtype):
    values = np.array([-1e4, -90, -3, -1e-3, 0, 0.5, 20, 800] * 9, dtype)[:, None]
    tangents = tanh(values, np.empty_like(values))
    assert_allclose(tangents, np.tanh(values), atol=4 * np.finfo(dtype).eps)
    expected = np.sum(np.logaddexp(values, -values, dtype=float) - np.log(2))
    assert_allclose(
        log_cosh_totals(values, tangents, Workspace(72, dtype, {})), expected, rtol=1e-6
    )


@pytest.mark.parametrize("extended", [True, False])
@pytest.mark.parametrize("start", ["fobi", "1-jade", "pca", "zca", "random"])
def test_reported_gradient_is_the_true_one(extended, start):
    X, _ = mixture((3, 6, 1, 2), 20000)
    solution = solve(X, extended=extended, start=start, tol=1e-11)
    gradient = abs(likelihood_gradient(solution.sources(X), extended)).max()
    assert_allclose(gradient, solution.convergence.gradient_norm, atol=1e-13)


def test_only_the_extended_score_finds_sub_gaussian_sources():
    X, mixing = mixture((3, -1.2, -1.2, -1.2))
    assert metrics.md_index(solve(X, extended=False).unmixing, mixing) > 0.4
    solution = solve(X)
    assert metrics.md_index(solution.unmixing, mixing) < 0.06
    assert_allclose(
        solution.details["signs"], np.sign(metrics.kurtosis(solution.sources(X)))
    )


def test_picard_o_keeps_the_sources_white():
    X, _ = mixture()
    sources = solve(X, "picard_o").sources(X)
    gradient = likelihood_gradient(sources)
    assert_allclose(np.cov(sources, bias=True), np.eye(5), atol=1e-10)
    assert abs(gradient - gradient.T).max() / 2 <= 1e-7


def test_mixtures_are_not_taken_for_sub_gaussian_sources():
    X, _ = mixture((0.8,) * 30 + (-1.2,) * 2, 30000)
    # Following the criterion from the first step ends with 7.
    assert 2 <= np.sum(solve(X).details["signs"] < 0) <= 3


def test_an_earlier_solution_is_a_finished_start():
    X, _ = mixture()
    assert solve(X, start=solve(X, tol=1e-9).unmixing).convergence.n_iter == 0


def test_preconditioning_and_memory_each_save_iterations():
    X, _ = mixture()
    counts = [
        solve(X, m, smooth=False).convergence.n_iter
        for m in ("picard_h2", "lbfgs", "gradient_descent")
    ]
    assert counts[0] < counts[1] < counts[2]
    assert solve(X, "quasi_newton", hessian="h1").convergence.n_iter < counts[2]


def test_batches_leave_no_chance_sub_gaussian_component():
    X, _ = mixture((0.3,) * 30 + (-1.2,) * 2, 70000)
    assert np.sum(solve(X, tol=1e-4).details["signs"] < 0) == 2


def test_the_zca_start_follows_the_channels_and_finds_the_same_sources():
    X, _ = mixture((3, 3, 1, 0.3, 0.3, -1.2))
    order = np.array([3, 0, 5, 1, 2, 4])
    first, second = (solve(each, start="zca") for each in (X, X[order]))
    paths = [each.convergence.history["gradient_norm"][:10] for each in (first, second)]
    assert np.array_equal(*paths)
    assert_allclose(first.sources(X)[order], second.sources(X[order]), atol=1e-5)
    assert np.array_equal(first.details["signs"][order], second.details["signs"])
