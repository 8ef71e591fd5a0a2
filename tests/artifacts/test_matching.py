"""The data given later are not the data that were fitted."""

from copy import deepcopy
from functools import cache

import numpy as np
import pytest
from helpers import small_simulation
from numpy.testing import assert_array_equal
from proving_ground.measures import error_db

from mne_icaplus import ICA, classify_components, remove_artifacts

SIMULATION = small_simulation(("blinks",))


@cache
def _fitted(*reference):
    reference = "average" if reference == ("average",) else list(reference)
    raw, truth = (
        each.copy().set_eeg_reference(reference)
        for each in (SIMULATION.raw, SIMULATION.clean)
    )
    ica = ICA(method="picard_h2").fit(raw)
    return ica, classify_components(ica, raw), raw, truth


def fitted(reference):
    return deepcopy(_fitted(*np.atleast_1d(reference).tolist()))


def removed(ica, raw, labels, mode):
    if mode == "targeted":
        return remove_artifacts(ica, raw, labels)
    with pytest.warns(RuntimeWarning, match=r"not that of ica\.apply"):
        return remove_artifacts(ica, raw, labels, mode=mode)


@pytest.mark.parametrize("mode", ["targeted", "whole"])
@pytest.mark.parametrize("reference", ["average", []])
@pytest.mark.parametrize("fault", ["noise, marked", "noise", "flat", "NaN, marked"])
def test_a_channel_that_has_gone_bad_spreads_nothing(fault, reference, mode):
    ica, labels, raw, truth = fitted(reference)
    without_fault = error_db(truth, remove_artifacts(ica, raw, labels, mode=mode))
    noise = np.random.default_rng(0).normal(0, 1e-3, raw.n_times)
    raw._data[1] = {"noise": noise, "flat": 0, "NaN": np.nan}[fault.split(",")[0]]
    raw.info["bads"] = ["Fp2"] * ("marked" in fault)
    cleaned = removed(ica, raw, labels, mode)
    assert_array_equal(cleaned.get_data("Fp2"), raw.get_data("Fp2"))
    assert (
        error_db(truth.drop_channels("Fp2"), cleaned.drop_channels("Fp2"))
        < without_fault + 4
    )


@pytest.mark.parametrize("mode", ["targeted", "whole"])
@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("average", ["P7", "P8"]),
        ("average", ["Cz"]),
        ([], "average"),
        (["O1"], ["F7", "F8"]),
        ("average", "outside"),
    ],
)
def test_a_new_reference_is_followed(before, after, mode):
    ica, labels, raw, truth = fitted(before)
    expected = remove_artifacts(ica, raw, labels, mode=mode)
    if after == "outside":  # an electrode that was not fitted
        raw, truth = SIMULATION.raw, SIMULATION.clean
    else:
        for each in (raw, truth, expected):
            each.set_eeg_reference(after)
    limit = (
        error_db(truth, raw) - 8
        if after == "outside"
        else error_db(truth, expected) + 5
    )
    assert error_db(truth, removed(ica, raw, labels, mode)) < limit


def test_too_many_bad_channels_are_refused():
    ica, labels, raw, _ = fitted([])
    raw.info["bads"] = raw.ch_names[:7]
    with pytest.raises(ValueError, match="Only 5 of the 12 fitted channels"):
        remove_artifacts(ica, raw, labels)
