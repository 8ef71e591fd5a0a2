"""What a cleaning reports as doubtful."""

import mne
import numpy as np
import pytest
from helpers import require_recordings, small_simulation
from proving_ground import draw

from mne_icaplus import ConvergenceWarning, clean


def test_none_when_all_is_well(raw):
    assert clean(raw).doubts == {}
    assert clean(small_simulation(()).raw).doubts == {}


@pytest.mark.parametrize("topic", ["eog", "ecg", "line_noise"])
def test_what_is_left_in_the_output_is_reported(raw, topic):
    result = clean(raw, classes={"eog", "ecg", "line_noise"} - {topic})
    assert list(result.doubts) == [topic]
    assert f'add "{topic}" to the classes' in result.doubts[topic]
    assert any(map(str.isdigit, result.doubts[topic]))
    assert result.doubts[topic] in repr(result)


@pytest.mark.parametrize(
    ("topic", "threshold"), [("eog", "eog_size"), ("ecg", "ecg_height")]
)
def test_the_checks_do_not_trust_the_labels(raw, topic, threshold):
    result = clean(raw, thresholds={threshold: 1e4})
    assert not result.labels.select(topic)
    assert topic in result.doubts


def test_a_line_that_was_not_asked_for(raw):
    assert (
        "set the line frequency option to 60 Hz"
        in clean(raw, line_freq=50).doubts["line_noise"]
    )


def test_a_recording_drowned_in_muscle(raw):
    rng = np.random.default_rng(0)
    fast = mne.filter.filter_data(
        rng.standard_normal(raw.get_data().shape), 160, 20, None
    )
    raw._data += rng.uniform(1e-5, 4e-5, (12, 1)) * fast
    assert 'add "muscle"' in clean(raw).doubts["muscle"]


def test_a_fit_that_stopped_short(raw):
    with pytest.warns(ConvergenceWarning):
        assert "in 2 iterations" in clean(raw, fit_params={"max_iter": 2}).doubts["fit"]


@pytest.mark.parametrize("size", [0, 1e-4, 1e-2])
@pytest.mark.parametrize("name", ["Cz", "C3"])
def test_a_flat_noisy_or_huge_channel(raw, size, name):
    noise = np.random.default_rng(0).normal(0, 1, raw.n_times)
    raw._data[raw.ch_names.index(name)] = (
        size * mne.filter.filter_data(noise, 160, 1, 30) * 2
    )
    assert name in clean(raw).doubts["channels"]


def test_a_large_loss_that_no_artifact_explains(raw):
    lenient = dict.fromkeys(("ecg_locked_share", "line_ratio", "line_peak_db"), 0.001)
    assert (
        "of the 6-14 Hz power was subtracted for three quarters"
        in clean(raw, mode="whole", thresholds=lenient).doubts["brain"]
    )


def test_blinks_that_share_a_component_with_a_spike_are_removed_or_reported():
    require_recordings()
    trial = draw(94)  # on four channels
    result = clean(trial.inst)
    assert result.labels.select("eog")
    assert "of their amplitude is left" in result.doubts["eog"]


def test_frontal_discharges_stay_and_are_not_called_blinks():
    require_recordings()
    result = clean(draw(4).inst)  # spikes, and no eyes
    assert not result.labels.select("eog")
    assert "eog" not in result.doubts


def test_a_doubt_on_kept_peaks_says_that_they_may_be_the_brains(raw):
    doubts = clean(raw, thresholds={"eog_size": 1e4}).doubts
    assert "unless they are brain activity" in doubts["eog"]


def test_a_flat_reference_is_no_doubt(raw):
    result = clean(raw.set_eeg_reference(["Cz"]))
    assert result.doubts == {}
    assert "Cz (the flat reference)" in result.notes[0]


def test_a_clear_heartbeat_that_was_kept_is_reported(raw):
    doubts = clean(raw, thresholds={"ecg_height": 1e4}).doubts
    assert "µV, at 68 a minute" in doubts["ecg"]


def test_the_largest_doubt_is_first(raw):
    assert list(clean(raw, classes="line_noise").doubts) == ["eog", "ecg"]
