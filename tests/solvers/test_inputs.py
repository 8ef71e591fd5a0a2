import itertools
import warnings

import numpy as np
import pytest
from helpers import mixture
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal

from mne_icaplus import METHODS, metrics, solve

X, MIXING = mixture()


@pytest.mark.parametrize(
    ("data", "params", "error", "message"),
    [
        (X.T, {}, ValueError, "transposed"),
        (X.T, {"n_components": 3}, ValueError, "transposed"),
        (X[:1], {}, ValueError, "single channel"),
        (X[0], {}, ValueError, "shape"),
        (X[:, :5], {}, ValueError, "too few samples"),
        (X + 1j, {}, TypeError, "complex"),
        (
            np.where(np.arange(6000) == 7, np.inf, X),
            {},
            ValueError,
            "channel 0 .* sample 7",
        ),
        (X - X.mean(axis=0), {"n_components": 5}, ValueError, "rank 4"),
        (np.ones((3, 100)), {}, ValueError, "rank 0"),
        (X, {"n_components": 1.5}, ValueError, "n_components"),
        (X, {"method": "picard"}, ValueError, "Choose from picard_h2"),
        (X, {"tolerance": 1}, ValueError, "valid ones are .*lambda_min"),
        (X, {"extended": "False"}, TypeError, "True or False"),
        (X, {"tol": np.nan}, ValueError, "tol"),
        (X, {"start": np.ones((5, 5))}, ValueError, "singular"),
        (X, {"start": np.eye(3)}, ValueError, "shape"),
    ],
)
def test_bad_input_is_refused_by_name(data, params, error, message):
    with pytest.raises(error, match=message):
        solve(data, **params)


def test_full_jade_refuses_what_cannot_fit():
    data = np.random.default_rng(0).standard_normal((600, 1500))
    with (
        pytest.warns(RuntimeWarning, match="too few"),
        pytest.raises(MemoryError, match="small k"),
    ):
        solve(data, "jade")


@pytest.mark.parametrize(
    "scales", [[1e-13, 1e-5, 1, 1e-5, 1e-5], [1e150] * 5, [1e-150] * 5]
)
def test_scale_and_offset_do_not_matter(scales):
    scaled = np.array(scales)[:, None] * (X + 1e4)
    assert_allclose(solve(scaled).sources(scaled), solve(X).sources(X), atol=1e-4)


def test_a_glitch_does_not_stop_convergence():
    data = X.copy()
    data[:, 100] += 1e5 * np.arange(1, 6)
    assert solve(data).convergence.converged


def test_exact_ties_between_fobi_eigenvalues():
    values = np.array([-3, -1, -0.4, -0.1, 0, 0.2, 0.3, 0.5, 1, 5.0])
    sources = np.array(list(itertools.product(values, repeat=3))).T
    mixings = np.random.default_rng(0).standard_normal((2, 3, 3))
    for method in ("fobi", "picard_h2"):
        first, second = (solve(a @ sources, method).unmixing @ a for a in mixings)
        assert_allclose(first, second, atol=1e-6)
    assert metrics.md_index(first, np.eye(3)) < 1e-5


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(
    arrays(
        float,
        st.tuples(st.integers(1, 4), st.integers(1, 40)),
        elements=st.floats(-1e9, 1e9),
    ),
    st.sampled_from(METHODS),
)
def test_finite_input_gives_finite_output_or_our_error(data, method):
    before = data.copy()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(too few for|did not converge)")
        try:
            solution = solve(data, method, max_iter=20)
        except ValueError as error:
            causes = ("transposed", "single channel", "too few samples", "have rank")
            assert any(cause in str(error) for cause in causes)
        else:
            assert np.isfinite(solution.unmixing).all()
            assert np.isfinite(solution.mixing).all()
    assert_array_equal(data, before)
