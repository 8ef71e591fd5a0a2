"""The cleaning relies on the samples where annotations or the header mislead."""

import mne
import numpy as np
import pytest
from helpers import classes_of, small_simulation
from numpy.testing import assert_allclose
from proving_ground.measures import error_db
from scipy import signal

from mne_icaplus import ICA, clean, datasets

BLINKS = small_simulation(("blinks",))


@pytest.mark.parametrize("name", ["BAD_blink", "bad EOG", "BAD_", "BAD_peak"])
def test_blinks_that_are_annotated_as_bad_are_still_fitted(name):
    raw, time_course = BLINKS.raw.copy(), BLINKS.artifacts["blinks"][0]
    peaks = signal.find_peaks(time_course, 0.4 * time_course.max())[0] / 160
    result = clean(raw.set_annotations(mne.Annotations(peaks - 0.25, 0.5, name)))
    assert_allclose(
        result.inst.get_data(), clean(BLINKS.raw).inst.get_data(), atol=1e-9
    )
    assert result.inst.annotations == raw.annotations


def test_blinks_and_beats_in_a_bad_segment_are_removed_too(raw):
    result = clean(raw.set_annotations(mne.Annotations([10], [8], ["BAD_talking"])))
    inside = [
        each.copy().crop(10, 18) for each in (small_simulation().clean, result.inst)
    ]
    assert error_db(*inside) < -12


@pytest.mark.parametrize(
    ("field", "value"), [("highpass", 10.0), ("lowpass", 15.0), ("line_freq", 50.0)]
)
def test_a_wrong_header_changes_nothing(raw, field, value):
    raw._data += 3e-4 * np.sin(0.4 * raw.times + np.arange(12)[:, None])
    expected = clean(raw)
    with raw.info._unlock():
        raw.info[field] = value
    result = clean(raw)
    assert classes_of(result.labels) == {"eog", "ecg", "line_noise"}
    assert_allclose(result.inst.get_data(), expected.inst.get_data(), atol=1e-9)


@pytest.mark.parametrize("mark", ["New Segment/", None])
def test_a_pause_is_a_break_however_it_is_marked(raw, mark):
    raw._data[:, 3200:] += np.random.default_rng(0).normal(0, 3e-4, (12, 1))
    joined = mne.concatenate_raws(
        [raw.copy().crop(0, 20, include_tmax=False), raw.copy().crop(20)]
    )
    if mark:
        raw.set_annotations(mne.Annotations([20], [1 / 160], [mark]))
    assert_allclose(
        clean(raw).inst.get_data(), clean(joined).inst.get_data(), atol=2e-6
    )


@pytest.mark.parametrize("is_named", [True, False])
@pytest.mark.parametrize(
    "frame", ["nose along x", "nose backward", "millimetres", "another origin"]
)
def test_positions_in_another_frame(frame, is_named):
    simulation = datasets.simulate_eeg(40, 128, artifacts=["blinks", "saccades"])
    raw = simulation.raw
    for channel in raw.info["chs"]:
        x, y, z = channel["loc"][:3]
        channel["loc"][:3] = {
            "nose along x": (y, -x, z),
            "nose backward": (-x, -y, z),
            "millimetres": (1000 * x, 1000 * y, 1000 * z),
            "another origin": (x + 0.128, y + 0.1, z - 0.09),
        }[frame]
    if not is_named:
        raw.rename_channels(lambda name: f"E{raw.ch_names.index(name)}")
    result = clean(raw)
    assert result.labels.features["eye_fit"][result.labels.select("eog")].min() > 0.85
    assert error_db(simulation.clean, result.inst) < -10


@pytest.mark.parametrize(("start", "stop"), [(-500, None), (100, 10**6), (-1.0, 20.0)])
def test_start_and_stop_choose_the_samples_that_mne_does(raw, start, stop):
    ours, stock = ICA(3, method="fobi"), ICA(3, method="infomax", random_state=0)
    for ica in (ours, stock):
        ica.fit(raw, start=start, stop=stop, decim=7)
    assert ours.n_samples_ == stock.n_samples_


def test_an_evoked_is_refused_with_what_to_do(raw):
    evoked = mne.make_fixed_length_epochs(raw, 2).average()
    for call in (clean, ICA(method="picard_h2").fit):
        with pytest.raises(TypeError, match=r"Fit on the epochs, then use ica\.apply"):
            call(evoked)
