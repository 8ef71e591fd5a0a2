"""One fit for a person's runs."""

import mne
import numpy as np
import pytest
from helpers import CAP, real
from numpy.testing import assert_allclose, assert_array_equal
from proving_ground.measures import error_db
from proving_ground.outcomes import blink_left
from scipy.spatial.transform import Rotation

from mne_icaplus import clean_runs, datasets


def halves(raw):
    return [raw.copy().crop(0, 30, include_tmax=False), raw.copy().crop(30)]


@pytest.mark.parametrize("mode", ["targeted", "linear"])
def test_runs_share_a_fit_though_their_bads_offsets_and_order_differ(mode):
    simulation = datasets.simulate_eeg(60, 160, ch_names=CAP)
    runs, truths = halves(simulation.raw), halves(simulation.clean)
    runs[0]._data += np.linspace(-1e-3, 1e-3, 12)[:, None]
    runs[1]._data[5], runs[1].info["bads"] = 1.0, ["C3"]
    runs[1].reorder_channels(CAP[::-1])
    first, second = clean_runs(runs, mode=mode)
    assert first.ica is second.ica and first.labels is second.labels
    assert first.ica.ch_names == CAP and "fit" not in first.doubts
    assert second.inst.ch_names == CAP[::-1] and second.inst.info["bads"] == ["C3"]
    assert_array_equal(second.inst.get_data("C3"), 1)
    kept = [name for name in CAP if name != "C3"]
    for result, truth in zip((first, second), truths, strict=True):
        assert error_db(truth.pick(kept), result.inst.copy().pick(kept)) < -5
    if mode == "linear":
        assert_allclose(first.matrix, second.matrix[::-1, ::-1])


def test_epochs_are_joined_too(raw):
    epochs = mne.make_fixed_length_epochs(raw, 2, preload=True)
    first, second = clean_runs([epochs[:12], epochs[12:]])
    assert (len(first.inst), len(second.inst)) == (12, 8)
    assert min(each.removed["total"] for each in (first, second)) > 0.4


def test_runs_that_cannot_share_a_fit(raw):
    for other, words in (
        (raw.copy().resample(100), "sampling rate: run 1 has 100"),
        (
            raw.copy().drop_channels("Cz"),
            r"channels: run 1 has \[\], and run 0 has \['Cz",
        ),
        (mne.make_fixed_length_epochs(raw), "kind of data"),
    ):
        with pytest.raises(ValueError, match=words):
            clean_runs([raw, other])
    with pytest.raises(TypeError, match="list of runs"):
        clean_runs(raw)
    with pytest.raises(ValueError, match="empty"):
        clean_runs([])


def tilted(raw, degrees):
    """Read the scalp where a cap would lie that has slid backwards."""
    places = np.array([each["loc"][:3] for each in raw.info["chs"]]) - [0, 0.015, 0.045]
    places /= np.linalg.norm(places, axis=1, keepdims=True)
    moved = Rotation.from_euler("x", degrees, degrees=True).apply(places)
    among, across = (np.exp(4 * (each @ places.T - 1)) for each in (places, moved))
    weights = across @ np.linalg.inv(among + 1e-4 * np.eye(len(places)))
    return raw.copy().apply_function(lambda data: weights @ data, channel_wise=False)


def test_a_cap_that_moved_is_noticed_and_its_blinks_still_go():
    runs = [real("eegmmidb", 1, run).filter(1, None) for run in (3, 7)]
    assert not any("fit" in each.doubts for each in clean_runs(runs))
    runs[1] = tilted(runs[1], 6)
    for run, result in zip(runs, clean_runs(runs), strict=True):
        assert "may have moved by about" in result.doubts["fit"]
        assert blink_left(run, result.inst) < 0.2
