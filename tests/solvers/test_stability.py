"""The same components after rounding, in another order, and on another processor."""

import os
import pickle

import numpy as np
import pytest
from _processors import OLD_PROCESSOR
from helpers import (
    as_raw,
    best_correlations,
    likelihood_gradient,
    mixture,
    real,
    run_python,
)
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import resample_poly

from mne_icaplus import clean, solve
from mne_icaplus.solvers._likelihood.minibatch import split_minibatches
from mne_icaplus.solvers._linalg import quantise

SMOOTH = ["picard_h2", "picard_h1", "picard_o", "picard_adaptive"]
_REFIT = """
import pickle, sys
from pathlib import Path
from mne_icaplus import solve
path = Path(sys.argv[1])
X, settings = pickle.loads(path.read_bytes())
path.write_bytes(pickle.dumps([solve(X, **each) for each in settings]))
"""


def eeg(subject, step=1):
    raw = real("eegmmidb", subject).filter(1, None).set_eeg_reference()
    return raw.get_data()[::step]


def n_matching(first, second, X):
    return np.sum(best_correlations(first.sources(X), second.sources(X)) > 0.9999)


@pytest.mark.parametrize("method", SMOOTH)
def test_float32_rounding_leaves_the_components(method):
    X = eeg(3, 2)[:, :8000]
    fits = [solve(each, method) for each in (X, X.astype(np.float32))]
    assert n_matching(*fits, X) == 32


def test_all_63_survive_rounding_where_the_papers_search_loses_them():
    X = eeg(3)
    for smooth, expected in ((True, range(63, 64)), (False, range(40))):
        options = {"smooth": smooth, "tol": 1e-7 if smooth else 1e-4}
        fits = [solve(each, **options) for each in (X, X.astype(np.float32))]
        assert n_matching(*fits, X) in expected


def test_another_order_and_unit_give_the_warm_up_the_same_gradients():
    X = eeg(5, 2)
    order = np.random.default_rng(0).permutation(len(X))
    first, second = (solve(each, tol=1e-4).convergence for each in (X, 1e6 * X[order]))
    assert_array_equal(*(fit.history["gradient_norm"][:48] for fit in (first, second)))


def assert_same_on_another_processor(X, settings, path):
    path.write_bytes(pickle.dumps((X, settings)))
    run_python(_REFIT, path, env={**os.environ, **OLD_PROCESSOR})
    for each, there in zip(settings, pickle.loads(path.read_bytes()), strict=True):
        here = solve(X, **each)
        assert best_correlations(here.sources(X), there.sources(X)).min() > 0.999999
        if here.details["portable"]:
            paths = (fit.convergence.history["gradient_norm"] for fit in (here, there))
            assert_array_equal(*(path[:40] for path in paths))
    return here, there


def test_all_64_components_survive_other_numpy_and_blas_routines(tmp_path):
    X = real("eegmmidb", 5).filter(1, None).get_data()
    fits = assert_same_on_another_processor(X, [{}], tmp_path / "fits")
    if fits[0].details["portable"]:
        here, there = (fit.convergence.history["gradient_norm"] for fit in fits)
        searched = np.argmax(here < 2e-5)
        assert searched > 100
        assert_array_equal(here[:searched], there[:searched])


def test_each_method_survives_other_numpy_and_blas_routines(tmp_path):
    X = eeg(5, 3)[:, :4000]
    start = np.random.default_rng(0).standard_normal((len(X), len(X)))
    settings = [
        *({"method": each} for each in SMOOTH),
        {"method": "picard_h1", "extended": False},
        {"method": "picard_h2", "start": start},
        {"method": "picard_o", "start": "random"},
    ]
    assert_same_on_another_processor(X, settings, tmp_path / "fits")


def test_a_quantised_matrix_has_exact_products():
    matrix = quantise(np.random.default_rng(0).normal(0, 0.1, (100, 100)))
    whole = (matrix * 2**24).astype(np.int64)
    assert_array_equal(matrix @ matrix.T * 2.0**48, whole @ whole.T)


def test_batches_share_out_every_sample_and_do_not_keep_step_with_line_noise():
    times = np.arange(70001)
    samples = np.column_stack([times / 2**16, np.cos(2 * np.pi * times / 8)])
    samples[[5, 999], 1] = 30
    single, batches, outliers = split_minibatches(samples, 8)
    assert_array_equal(np.sort(single[:, 0]), samples[:, 0])
    assert_array_equal(np.vstack([*batches, outliers]), single)
    assert_array_equal(outliers, samples[[5, 999]])
    assert all(abs(each[:, 1].mean()) < 0.4 for each in batches)


@pytest.mark.parametrize("method", ["picard_h2", "picard_o"])
def test_batches_reach_the_optimum_of_all_the_samples_in_fewer_passes(method):
    X = resample_poly(eeg(2, 4), 4, 1, axis=1)
    dealt, whole = (solve(X, method, subsample=each) for each in (True, False))
    assert n_matching(dealt, whole, X) == len(X)
    passes = [fit.convergence.history["fraction"].sum() for fit in (dealt, whole)]
    assert passes[0] < 0.6 * passes[1]
    if method == "picard_h2":
        gradient = abs(likelihood_gradient(dealt.sources(X))).max()
        assert_allclose(gradient, dealt.convergence.gradient_norm, atol=1e-12)


def test_sources_that_burst_together_do_not_make_the_warm_up_oscillate():
    rng = np.random.default_rng(0)
    loudness = np.exp(1.5 * rng.standard_normal(5000))
    convergence = solve(loudness * rng.laplace(size=(20, 5000))).convergence
    assert convergence.converged
    assert convergence.n_iter < 700


def test_portable_is_accepted_and_the_details_say_whether_it_held():
    X, _ = mixture()
    default = solve(X)
    assert_array_equal(solve(X, portable=True).unmixing, default.unmixing)
    assert not solve(X, portable=False).details["portable"]
    assert not solve(X, smooth=False).details["portable"]
    result = clean(as_raw(X), fit_params={"portable": True})
    assert result.ica.details_["portable"] == default.details["portable"]
    with pytest.raises(TypeError, match="portable must be True or False"):
        solve(X, portable="yes")
