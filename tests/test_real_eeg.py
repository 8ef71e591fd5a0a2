"""Convergence, invariance and cleaning on the public recordings."""

import mne
import numpy as np
import proving_ground.real
import pytest
from helpers import best_correlations, classes_of, data_path, likelihood_gradient, real
from known_truth import CASES, contaminated
from proving_ground.measures import error_db
from proving_ground.outcomes import (
    alpha_lost,
    blink_peaks,
    line_decibels,
    locked_left,
    mains_left,
)

from mne_icaplus import ICA, classify_components, clean, remove_artifacts, solve


@pytest.mark.parametrize("subject", range(1, 9))
def test_run_3(subject):
    raw = real("eegmmidb", subject).filter(1, None).set_eeg_reference()
    ica = ICA(method="picard_h2").fit(raw)
    sources = ica.get_sources(raw).get_data()
    assert abs(likelihood_gradient(sources)).max() <= 1e-7

    other = raw.copy().reorder_channels(
        list(np.random.default_rng(0).permutation(raw.ch_names))
    )
    other._data *= 1e6
    again = ICA(method="picard_h2").fit(other).get_sources(other).get_data()
    assert best_correlations(sources, again).min() > 0.999

    labels = classify_components(ica, raw)
    # A heartbeat has power at 8-12 Hz too, which would count as alpha lost.
    cleaned = remove_artifacts(ica, raw, labels, classes=["eog", "line_noise"])
    assert locked_left(raw, cleaned, blink_peaks(raw)) <= 0.2
    assert alpha_lost(raw, cleaned) <= 0.03
    assert abs(line_decibels(cleaned, 60)).max() < 3
    if 4 <= subject <= 7:
        assert mains_left(raw, cleaned) <= 0.02


def test_eeglab_converges_and_survives_remixing():
    raw = real("eeglab").filter(1, None, picks="all")
    ica = ICA(method="picard_h2").fit(raw, picks="all")
    sources = ica.get_sources(raw).get_data()
    assert abs(likelihood_gradient(sources)).max() <= 1e-7
    remixed = np.random.default_rng(0).standard_normal((32, 32)) @ raw.get_data()
    assert best_correlations(sources, solve(remixed).sources(remixed)).min() > 0.999


def test_the_whole_search_is_the_same_bits_after_remixing():
    X = real("eegmmidb", 1).filter(1, None).get_data()
    remixed = np.random.default_rng(1).standard_normal((64, 64)) @ X
    first, second = (solve(each) for each in (X, remixed))
    paths = [each.convergence.history["gradient_norm"] for each in (first, second)]
    searched = np.argmax(paths[0] < 2e-6)
    assert searched > 100
    assert np.array_equal(paths[0][:searched], paths[1][:searched])
    assert best_correlations(first.sources(X), second.sources(remixed)).min() > 0.999


def test_a_faint_heartbeat_without_its_ecg():
    raw = real("eegmat", 11).filter(1, None)
    beats = mne.preprocessing.find_ecg_events(raw)[0][:, 0]
    result = clean(raw.pick("eeg"))
    assert "ecg" in classes_of(result.labels)
    assert locked_left(raw, result.inst, beats, 0.1) <= 0.6


@pytest.mark.parametrize(
    ("subject", "has_heart"), [(2, False), (4, True), (6, False), (7, False), (8, True)]
)
def test_short_epochs_tell_alpha_bursts_from_a_heart(subject, has_heart):
    raw = real("eegmmidb", subject).filter(1, None).set_eeg_reference()
    epochs = mne.make_fixed_length_epochs(raw, 1, preload=True)
    ica = ICA(method="picard_h2", fit_params={"tol": 1e-3}).fit(epochs)
    assert bool(classify_components(ica, epochs).select("ecg")) == has_heart


def test_blinks_are_found_between_7_and_35_hz():
    raw = real("eegmmidb", 3).filter(1, None).set_eeg_reference()
    blinks = blink_peaks(raw)
    result = clean(raw.filter(7, 35), fit_params={"tol": 1e-3})
    assert "line_noise" not in classes_of(result.labels)
    assert locked_left(raw, result.inst, blinks) < 0.3


def test_clean_eeg_is_left_alone():
    result = clean(real("eegmat", 13).pick("eeg"))
    assert "ecg" not in classes_of(result.labels)
    assert result.removed["total"] < 0.01


@pytest.mark.parametrize(
    ("name", "hertz", "frontal"),
    [
        ("eeglab", 60, ("FPz",)),
        ("clinical", 50, None),
        ("openbci", 60, ("EXG0", "EXG1")),
    ],
)
def test_other_amplifiers(name, hertz, frontal):
    raw = real(name)
    raw, cleaned = (each.copy().filter(1, None) for each in (raw, clean(raw).inst))
    assert mains_left(raw, cleaned, hertz) < 0.01
    assert abs(line_decibels(cleaned, hertz)).max() < 3
    if name == "openbci":
        # Its blinks point down. The deflections after 86 s are no blinks: they are on every
        # channel, and largest far from the forehead.
        raw, cleaned = (each.crop(0, 85) for each in (raw, cleaned))
        raw._data *= -1
    if frontal:
        assert locked_left(raw, cleaned, blink_peaks(raw, frontal)) < 0.4


@pytest.mark.parametrize("case", CASES)
def test_known_truth(case):
    data_path("eegmat")
    raw, truth = contaminated(case)
    result = clean(raw)
    assert classes_of(result.labels) == {"eog", "ecg", "line_noise"}
    assert error_db(truth, result.inst) < -7.6


def test_selecting_a_second_blink_component_removes_more_of_it():
    data_path("eegmat")
    raw, _ = contaminated(CASES[1])
    result = clean(raw)
    second = result.labels.select("eog")[0] + 1
    result.labels.scores["eog"][second], result.labels.labels[second] = 0.2, "other"
    before, after = (
        np.var(result.ica.get_sources(each).get_data()[second])
        for each in (
            remove_artifacts(result.ica, raw, result.labels),
            remove_artifacts(result.ica, raw, result.labels.relabel({second: "eog"})),
        )
    )
    assert after < 0.8 * before


def test_a_faint_heartbeat_among_discharges_is_removed():
    data_path("icu")
    case = proving_ground.real.load("icu/LPD1/references")
    scores = case.score(clean(case.inst).inst)
    assert scores["ecg left"] < 0.2
    assert scores["changed"] < 0.01


def test_a_channel_that_is_bad_throughout_loses_its_line_noise():
    data_path("children")
    case = proving_ground.real.load("children/v300/bipolar")
    result = clean(case.inst)
    assert result.faults.channels
    assert case.score(result.inst)["mains left"] < 0.01
