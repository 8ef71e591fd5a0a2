from functools import cache

import numpy as np
import pytest
from helpers import real


@cache
def _sample():
    return real("eeglab").pick("eeg").crop(0, 90, include_tmax=False)


@pytest.fixture
def eeg():
    """Ninety real seconds on 30 sound channels, with blinks and mains."""
    return _sample().copy().set_annotations(None)


@pytest.fixture
def rng():
    return np.random.default_rng(0)
