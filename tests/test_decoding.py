"""The cleaning as a scikit-learn transformer."""

import pickle

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from mne_icaplus import datasets
from mne_icaplus.decoding import Cleaner


@pytest.fixture(scope="module")
def epochs():
    return mne.make_fixed_length_epochs(datasets.simulate_eeg().raw, 2, preload=True)


def test_it_cleans_each_epoch_by_itself_and_leaves_its_input(epochs):
    X = epochs.get_data()
    cleaner = Cleaner(epochs.info).fit(X[:20])
    cleaned = cleaner.transform(X[20:])
    assert_array_equal(X, epochs.get_data())
    assert cleaned[:, 0].std() < 0.7 * X[20:, 0].std()
    assert_allclose(cleaner.transform(X[25:26]), cleaned[5:6], atol=1e-10)


def test_it_clones_unfitted_and_pickles_without_the_samples(epochs):
    X = epochs.get_data()
    cleaner = Cleaner(epochs.info, mode="linear").fit(X)
    copy = clone(cleaner)
    assert copy.get_params()["mode"] == "linear"
    with pytest.raises(NotFittedError):
        copy.transform(X)
    for fitted in (cleaner, Cleaner(epochs.info).fit(X)):
        stored = pickle.dumps(fitted)
        assert len(stored) < 0.05 * X.nbytes
        assert_array_equal(pickle.loads(stored).transform(X), fitted.transform(X))


def test_a_grid_search_sets_its_options(epochs):
    X, y = epochs.get_data(), np.arange(len(epochs)) % 2
    X[y == 1, -1] += 3e-5 * np.sin(2 * np.pi * 20 * epochs.times)
    power = FunctionTransformer(lambda X: np.log(X.var(axis=2)))
    pipeline = make_pipeline(Cleaner(epochs.info), power, LogisticRegression())
    search = GridSearchCV(
        pipeline, {"cleaner__mode": ["linear"]}, cv=2, error_score="raise"
    )
    assert search.fit(X, y).best_score_ > 0.8
    assert search.best_estimator_[0].get_params()["mode"] == "linear"


def test_errors_name_the_remedy(epochs):
    with pytest.raises(ValueError, match=r"Unknown option 'mod'\. Choose from"):
        Cleaner(epochs.info, mod="linear")
    with pytest.raises(ValueError, match="same channels"):
        Cleaner(epochs.info).fit(epochs.get_data()[:, 1:])
