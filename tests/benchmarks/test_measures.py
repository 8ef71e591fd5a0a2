from functools import cache

import mne
import numpy as np
import pytest
from helpers import real
from proving_ground import draw, outcomes, score
from proving_ground.measures import FLOOR_DB, error_db, silent_misses
from pytest import approx

ASKED = ("blinks", "glances", "heart", "mains")


@cache
def mixed(**pinned):
    usual = {"n_channels": 19, "seconds": 30, "sfreq": 200, "epoch_seconds": 0}
    usual |= {"highpass": 1.0, "reference": "average", "ask_muscle": False}
    usual |= {"artifacts": (*ASKED, "muscle"), "brain": ("spikes", "gamma")}
    return draw(0, **usual | pinned)


def changed(raw, function):
    return raw.copy().apply_function(function, channel_wise=False)


@pytest.mark.parametrize("epoch_seconds", [0, 2])
def test_doing_nothing_scores_1_and_the_truth_0(epoch_seconds):
    trial = mixed(epoch_seconds=epoch_seconds, ask_muscle=True)
    nothing, perfect = score(trial, trial.inst), score(trial, trial.truth)
    assert list(nothing["left"].values()) == approx([1] * len(nothing["left"]))
    assert nothing["changed"] == 0
    assert nothing["error_db"] == approx(error_db(trial.truth, trial.inst))
    assert perfect["error_db"] == FLOOR_DB
    for name, kind in trial.part_classes.items():
        assert perfect["left"][name] == approx(float(kind == "brain"), abs=1e-6)


def test_shares_are_told_apart_and_constants_do_not_count():
    trial, taken = mixed(), {"blinks": 0.9, "glances": 0.2, "spikes": 0.5, "heart": 1.3}
    removed = sum(share * trial.parts[name] for name, share in taken.items())
    left = score(trial, trial.inst.get_data(trial.picks) - removed + 1e-3)["left"]
    for name in trial.parts:
        assert left[name] == approx(1 - taken.get(name, 0), abs=1e-6)
    assert 0.1 < left["eog"] < 0.8


def test_a_class_that_was_not_asked_for_is_meant_to_stay():
    trial = mixed()
    kept = trial.truth.get_data(trial.picks) + trial.parts["muscle"]
    assert score(trial, kept)["error_db"] == FLOOR_DB
    assert score(trial, trial.truth)["error_db"] > FLOOR_DB + 5


def test_a_low_pass_a_zeroed_channel_and_nan_are_caught():
    trial = mixed(ask_muscle=True)
    dull = score(trial, trial.truth.copy().filter(None, 20))
    assert dull["error_db"] > -20
    assert dull["left"]["gamma_35"] < 0.2
    data = trial.truth.get_data(trial.picks)
    share = data[3].var() / data.var(axis=1).sum()
    data[3] = 0
    assert score(trial, data)["error_db"] == approx(10 * np.log10(share))
    data[3] = np.nan
    with pytest.raises(ValueError, match="not finite"):
        score(trial, data)


def test_a_miss_is_silent_if_much_is_left_with_no_doubt_on_its_class():
    trial = mixed(artifacts=("blinks",), brain=(), blinks_uv=100)

    def misses(left, doubts, peak=100):
        return silent_misses(trial, {"blinks": peak}, {"eog": left}, doubts)

    assert misses(0.4, {}) == misses(0.4, {"ecg": ""}) == ["eog"]
    assert misses(0.4, {"eog": ""}) == misses(0.05, {"brain": ""}) == []
    assert misses(0.4, {}, peak=5) == []


def test_blink_left_has_no_floor_from_the_eeg():
    trial = mixed(
        artifacts=("blinks",), brain=(), layout="names", blink_interval=5, blinks_uv=150
    )
    half = changed(trial.inst, lambda data: data - 0.5 * trial.parts["blinks"])
    assert outcomes.blink_left(trial.inst, trial.inst) == 1
    assert outcomes.blink_left(trial.inst, half) == approx(0.5, abs=0.07)
    floor = outcomes.locked_left(
        trial.inst, trial.truth, outcomes.blink_peaks(trial.inst)
    )
    assert outcomes.blink_left(trial.inst, trial.truth) < 0.6 * floor


def test_the_line_noise_left_has_no_floor_from_the_eeg():
    trial = mixed(artifacts=("mains",), mains_hz=60, mains_uv=5, filled=True)
    assert outcomes.mains_left(trial.inst, trial.inst) == 1
    assert outcomes.mains_left(trial.inst, trial.truth) < 0.001


@pytest.mark.parametrize(
    ("measure", "recording", "whole", "scaled"),
    [
        (outcomes.alpha_lost, ("eegmmidb", 1), 0, 0.04),
        (outcomes.labelled_changed, ("icu", "SZ", 1), 0, 0.04),
    ],
)
def test_real_outcomes_see_a_loss(measure, recording, whole, scaled):
    raw = real(*recording)
    assert measure(raw, raw) == approx(whole)
    assert measure(raw, changed(raw, lambda data: 0.8 * data)) == approx(scaled)


def test_gaze_is_right_minus_left_after_the_cue():
    data = np.zeros((2, 1000))
    data[:, 220:320], data[:, 620:720] = [[1e-5], [-1e-5]], [[-2e-5], [2e-5]]
    raw = mne.io.RawArray(data + 1e-3, mne.create_info(["F7", "F8"], 100, "eeg"))
    raw.set_annotations(mne.Annotations([2, 6], 0, ["T1", "T2"]))
    assert outcomes.gaze_microvolts(raw) == approx(60)
