"""The event detectors and the measures of the real recordings, where the answer is known."""

import mne
import numpy as np
import pytest
from helpers import real as recording
from helpers import small_simulation
from numpy.testing import assert_allclose
from proving_ground import real
from proving_ground._command import COMPARED
from proving_ground._responses import responses_kept
from proving_ground.real import _events
from scipy import signal


def peaks_of(simulation, name):
    part = simulation.artifacts[name]
    course = abs(part[part.var(axis=1).argmax()])
    return signal.find_peaks(course, course.max() / 2, distance=60)[0] / 160


def test_the_detector_finds_a_heart_and_invents_none():
    simulation = small_simulation()
    beats, truth = (
        _events.find_beats(simulation.raw)[0],
        peaks_of(simulation, "heartbeat"),
    )
    assert len(beats) >= 0.9 * len(truth)
    assert abs(beats[:, None] - truth).min(axis=1).max() < 0.04
    assert len(_events.find_beats(simulation.clean)[0]) == 0


def test_the_stock_ica_finds_the_beats_of_a_withheld_ecg():
    raw = recording("eegmat", 11).crop(0, 40)
    by_lead = _events.find_beats(raw)[0]
    beats, detector, _ = _events.find_beats(raw.pick("eeg"))
    assert detector == "FastICA"
    assert np.mean(abs(beats[:, None] - by_lead).min(axis=1) < 0.06) > 0.95


@pytest.mark.parametrize("share", [0, 0.3, 1])
def test_what_is_left_has_no_floor_from_the_eeg(share):
    simulation = small_simulation()
    events = (peaks_of(simulation, name) for name in ("heartbeat", "blinks"))
    scorer = real.Scorer(simulation.raw, *events)
    added = share * sum(simulation.artifacts.values())
    scores = scorer(
        mne.io.RawArray(simulation.clean.get_data() + added, simulation.raw.info)
    )
    for kind in ("ecg", "eog"):
        assert abs(scores[f"{kind} left"] - share) <= 1.5 * scorer.locked[kind].chance
        assert scorer.locked[kind].chance < 0.15


def test_one_amplified_second_and_lost_alpha_are_seen():
    raw = small_simulation().clean
    scorer, amplified = real.Scorer(raw, np.array([]), np.array([])), raw.copy()
    amplified[:, 800:960] = 3 * raw.get_data()[:, 800:960]
    assert_allclose(list(scorer(amplified).values()), [3, 0], atol=1e-9)
    assert_allclose(
        scorer(raw.copy().apply_function(lambda x: x / 2))["alpha lost"], 0.25
    )


@pytest.mark.parametrize("variant", ["bipolar", "100sps", "epochs", "unnamed"])
def test_the_events_carry_over_to_a_variant(variant):
    assert real.load(f"children/v3p/{variant}").scorer.locked["eog"].height > 10


def test_the_peers_are_compared_on_every_lab_and_an_unknown_case_is_refused():
    assert {case.lab for case in real.cases(names=COMPARED)} == set(real.LABS)
    with pytest.raises(ValueError, match="no case"):
        real.load("infants/8/mag")


def test_a_known_loss_of_a_response_is_measured():
    raw = small_simulation().clean.copy().set_eeg_reference()
    found = responses_kept(
        raw, lambda x: x.copy().apply_function(lambda y: 0.7 * y), 0, 1
    )
    assert_allclose(
        [(each["kept"], each["error"]) for each in found], [(0.7, 0.3)] * 11
    )
