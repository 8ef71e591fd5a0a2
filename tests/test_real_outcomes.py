"""What a cleaning must keep, and must not leave, in real recordings."""

import numpy as np
import pytest
from helpers import classes_of, real, require_recordings
from proving_ground import MUSCLE, draw, outcomes, score

from mne_icaplus import clean


@pytest.mark.parametrize("picks", ["all", "eeg"])
@pytest.mark.parametrize("sample", [1, 2])
@pytest.mark.parametrize("pattern", ["SZ", "GPD", "LPD", "GRDA", "LRDA"])
def test_seizures_discharges_and_rhythmic_delta_stay(pattern, sample, picks):
    raw = real("icu", pattern, sample).pick(picks)
    raw.filter(1, None, picks="all").set_eeg_reference()
    assert outcomes.labelled_changed(raw, clean(raw).inst) <= 0.1


def test_a_held_gaze_makes_no_erp():
    raw = (
        real("eegmmidb", 1, (3, 4, 7, 8, 11, 12)).filter(0.1, None).set_eeg_reference()
    )
    before, after = map(outcomes.gaze_microvolts, (raw, clean(raw).inst))
    assert before > 80
    assert abs(after) <= 0.1 * before


@pytest.mark.parametrize(("subject", "has_heart"), [(2, False), (5, True), (6, True)])
def test_a_flicker_response_stays_and_twitches_are_no_heart(subject, has_heart):
    raw = real("ssvep", subject).filter(1, None)
    course = np.sin(2 * np.pi * 17 * raw.times) * (raw.times % 10 < 5)
    added = np.outer(0.5 * raw.get_data().std() * np.linspace(1, 0.4, 8), course)
    with_more = raw.copy().apply_function(lambda held: held + added, channel_wise=False)
    plain, more = clean(raw), clean(with_more)
    assert ("ecg" in classes_of(more.labels)) == has_heart
    assert (
        outcomes.share_kept(added, more.inst.get_data() - plain.inst.get_data()) > 0.98
    )


def test_two_components_with_one_topography_are_one_source_of_the_eyes():
    raw = real("eegmmidb", 20).filter(1, None).set_eeg_reference()
    assert outcomes.blink_left(raw, clean(raw).inst) < 0.12


def test_muscle_is_removed_where_the_eeg_is_empty_and_at_its_highest_peaks():
    require_recordings()
    trial = draw(3, **MUSCLE)  # a background with nothing above 80 Hz
    result = clean(trial.inst, classes=trial.asked)
    scores = score(trial, result.inst)
    assert not any("glitch" in note for note in result.notes)
    assert scores["error_db"] < -15
    assert min(scores["left"]["gamma_35"], scores["left"]["gamma_70"]) > 0.9
