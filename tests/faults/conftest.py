from functools import cache

import numpy as np
import pytest
from helpers import real

from mne_icaplus import clean


@cache
def _sample():
    return real("eeglab").pick("eeg").crop(0, 90, include_tmax=False)


@pytest.fixture
def eeg():
    """Ninety seconds of real EEG on 30 good channels, with blinks and line noise."""
    return _sample().copy().set_annotations(None)


@pytest.fixture(scope="session")
def cleaned_eeg():
    """The same after a cleaning with 12 components. Do not change it."""
    return clean(_sample().copy().set_annotations(None), n_components=12).inst


@pytest.fixture
def rng():
    return np.random.default_rng(0)
