"""The words on a component's card follow the map and the spectrum that are drawn."""

import re

import numpy as np

from mne_icaplus import clean, datasets


def test_the_place_is_that_of_the_maps_extreme():
    raw = datasets.load_eegmat(13).crop(5, 65)
    result, checked = clean(raw), 0
    maps = result.ica.get_components()
    for index, reason in enumerate(result.labels.reasons):
        name = result.ica.ch_names[np.argmax(abs(maps[:, index]))]
        if result.labels.labels[index] == "other" and name[0] in "OPC":
            assert not re.search("frontal", reason), (name, reason)
            checked += 1
    assert checked >= 3
    assert "posterior" in result.labels.reasons[0]
